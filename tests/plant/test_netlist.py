"""Netlists that no scenario can describe, against the sequence networks and ngspice."""

from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from controller import hardware
from plant import state_space
from plant.elements.breaker import Breaker
from plant.elements.fault import Fault
from plant.elements.line import Line
from plant.elements.load import Load
from plant.layout import Layout
from plant.netlist import GROUND, Netlist, Nodes, between, phases_of
from plant.network import BUS, Network, netlist_of
from plant.reduction import Given, Structure
from tests.support import spice

SOURCE = np.exp(-2j * np.pi * np.arange(3) / 3)
HIGH, LOW = phases_of("high"), phases_of("low")


class DeltaWye(NamedTuple):
    """A Dyn11 transformer. Its current `i` leaves the wye side."""

    name: str
    delta: Nodes
    wye: Nodes
    leakage: complex

    def stamp(self, netlist):
        d, turns = self.delta, 3**-0.5
        limbs = tuple(
            ((d[n], turns), (d[(n + 1) % 3], -turns), (self.wye[n], -1.0)) for n in range(3)
        )
        netlist.add(f"{self.name}.i", limbs, l=self.leakage.imag, r=self.leakage.real)


class Cable(NamedTuple):
    """Coupled conductors, with a capacitor to ground at each end."""

    name: str
    start: Nodes
    end: Nodes
    l: np.ndarray
    r: np.ndarray
    c: float

    def stamp(self, netlist):
        netlist.add_coupled(f"{self.name}.i", between(self.start, self.end), l=self.l, r=self.r)
        for side, nodes in enumerate((self.start, self.end) if self.c else ()):
            netlist.add(f"{self.name}.ic{side}", between(nodes, GROUND), per_c=1 / self.c)


class Solved:
    """Over each conductor's i, each one's w, and the cosine and the sine of time."""

    def __init__(self, *elements):
        netlist = Netlist(*elements)
        self.structure = structure = Structure(tuple(netlist.branches))
        n = structure.size
        columns, sources = np.eye(2 * n + 2), np.zeros((n, 2 * n + 2))
        if driven := structure.having("driven"):
            sources[driven, -2:] = np.transpose([SOURCE.real, -SOURCE.imag])
        self.found = x = structure.solve(netlist.values, Given(columns[:n], columns[n:-2], sources))
        self.rates = np.vstack([x.i_rate, x.w_rate, -columns[-1], columns[-2]])
        self.entry = np.vstack([x.i, x.w, columns[-2:]])

    def current(self, name):
        return self.found.i[self.structure.rows[name]]

    def voltage(self, nodes):
        return self.structure.across(between(nodes, GROUND)) @ self.found.drops

    def phasors(self):
        a, source = self.rates[:-2, :-2], np.array([1, -1j])
        steady = np.linalg.solve(1j * np.eye(len(a)) - a, self.rates[:-2, -2:] @ source)
        return np.append(steady, source)


def test_a_ground_fault_behind_a_delta_wye_transformer_is_that_of_the_sequence_networks():
    grid, leakage, r = 0.01 + 0.05j, 0.012 + 0.04j, 0.02
    feeder = Line("grid", None, HIGH, grid), DeltaWye("t", HIGH, LOW, leakage)
    idle, faulted = Solved(*feeder), Solved(*feeder, Fault("f", LOW, "a", True, r))
    ahead = np.exp(1j * np.pi / 6)
    assert idle.voltage(LOW) @ idle.phasors() == approx(ahead * SOURCE)
    # The delta keeps the grid's impedance out of the zero sequence.
    current = 3 * ahead / (2 * (grid + leakage) + leakage + 3 * r)
    assert faulted.current("f.i") @ faulted.phasors() == approx([current, 0, 0])
    in_the_grid = np.array([1, -1, 0]) * current / 3**0.5
    assert faulted.current("grid.i") @ faulted.phasors() == approx(in_the_grid)


def test_a_breaker_that_joins_two_capacitors_conserves_their_charge():
    netlist = Netlist(Breaker("k", HIGH, LOW, "a"))
    netlist.add("one", between(HIGH, GROUND), per_c=1 / 1)
    netlist.add("other", between(LOW, GROUND), per_c=1 / 3)
    before, nothing = np.array([[0, 0, 0, 8, 8, 8, 4, 4, 4.0]]).T, np.zeros((9, 1))
    after = Structure(tuple(netlist.branches)).solve(
        netlist.values, Given(nothing, before, nothing)
    )
    assert after.w[3:, 0] == approx([5, 8, 8, 5, 4, 4])


def test_inductors_that_come_into_series_conserve_their_flux():
    solved = Solved(Line("grid", None, LOW, 0.1j), Load("load", LOW, 1, 0.3))
    before = np.zeros(14)
    before[:6] = 8, -8, 0, 4, -4, 0
    assert solved.current("load.i") @ before == approx([5, -5, 0])


def test_a_source_that_is_shorted_is_refused():
    with pytest.raises(ValueError, match="neither a resistor nor an inductor"):
        Solved(Line("grid", None, LOW, 0j), Fault("f", LOW, "ab", False, 0))


@pytest.mark.parametrize("l", [0, 0.1])
def test_a_further_element_takes_no_shortcut_and_loses_no_state(l, monkeypatch):
    layout, network = Layout((hardware.Filter(),), bus=True), Network(0.1j)
    assert state_space.state_space(layout, network).single
    netlist = netlist_of(layout, network)
    Load("heater", BUS, 1, l).stamp(netlist)
    monkeypatch.setattr(state_space, "netlist_of", lambda *_: netlist)
    if l:
        with pytest.raises(ValueError, match="no place for heater"):
            state_space.state_space(layout, network)
    else:
        assert not state_space.state_space(layout, network).single


CLOSED_AT, FAULT_AT, END = 3, 6, 10


def random_site(seed):
    """Return its elements as a function of time, and its cards for ngspice, written apart."""
    rng, buses = np.random.default_rng(seed), [phases_of(f"b{n}") for n in range(6)]
    fixed = [Line("grid", None, HIGH, 0.02 + 0.1j), DeltaWye("t", HIGH, buses[0], 0.01 + 0.05j)]
    cards = []
    for n, (high, low) in enumerate(zip(HIGH, buses[0], strict=True)):
        other, turns = HIGH[(n + 1) % 3], 3**-0.5
        cards += [
            f"Bs{n} s{n} 0 v=cos(time - {2 * np.pi * n / 3})",
            f"Rs{n} s{n} m{n} 0.02\nLs{n} m{n} {high} 0.1\nRh{n} {high} 0 1e5",
            f"Et{n} w{n} 0 {high} {other} {turns}\nFt{n} {high} {other} Vt{n} {turns}",
            f"Vt{n} w{n} x{n} 0\nRt{n} x{n} y{n} 0.01\nLt{n} y{n} {low} 0.05",
        ]
    ends = [(rng.integers(n), n) for n in range(1, 5)] + [rng.choice(5, 2, replace=False)]
    for k, (start, end) in enumerate(ends):
        spread, r = rng.uniform(0, 0.25, (3, 3)), rng.uniform(0.01, 0.1, 3)
        l, c = spread @ spread.T + 0.05 * np.eye(3), rng.choice([0, 0.03, 0.1])
        fixed.append(Cable(f"c{k}", buses[start], buses[end], l, np.diag(r), c))
        for n, (one, other) in enumerate(zip(buses[start], buses[end], strict=True)):
            m = (n + 1) % 3
            cards += [
                f"Rc{k}{n} {one} c{k}{n} {r[n]}\nLc{k}{n} c{k}{n} {other} {l[n, n]}",
                f"Kc{k}{n} Lc{k}{n} Lc{k}{m} {l[n, m] / np.sqrt(l[n, n] * l[m, m])}",
                f"Ca{k}{n} {one} 0 {c}\nCb{k}{n} {other} 0 {c}" if c else "",
            ]
    for k in (*rng.choice(5, 2, replace=False), 5):
        nodes, r, l = buses[k][: rng.integers(2, 4)], rng.uniform(1, 4), rng.choice([0, 0.5])
        fixed.append(Load(f"d{k}", nodes, r, l))
        for n, node in enumerate(nodes):
            cards += [f"Rd{k}{n} {node} d{k}{n} {r}\nLd{k}{n} d{k}{n} star{k} {l or 1e-9}"]
    phases, grounded = [("a", True), ("bc", True), ("ab", False), ("abc", False)][seed % 4]
    faulted = buses[rng.integers(5)]
    switches = [(x, y, CLOSED_AT, 1e-4) for x, y in zip(buses[4], buses[5], strict=True)]
    point = "0" if grounded else "point"
    switches += [(node, point, FAULT_AT, 0.1) for node in faulted if node[-1] in phases]
    for n, (one, other, at, r) in enumerate(switches):
        cards += [f"Bk{n} {one} {other} i=v({one},{other}) * (1e-7 + u(time - {at}) / {r})"]
    cards += [f"Rg{node} {node} 0 1e5" for bus in buses for node in bus]

    def elements(time):
        breaker = Breaker("k", buses[4], buses[5], "abc" * (time >= CLOSED_AT))
        return *fixed, breaker, Fault("f", faulted, phases * (time >= FAULT_AT), grounded, 0.1)

    return elements, "\n".join(cards)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_random_meshed_site_with_a_switching_and_a_fault_agrees_with_ngspice(seed, tmp_path):
    elements, cards = random_site(seed)
    ours, times, step, x = [], [], 0.05, None
    for start, end in ((0, CLOSED_AT), (CLOSED_AT, FAULT_AT), (FAULT_AT, END)):
        solved = Solved(*elements(start))
        x = solved.entry @ (np.eye(len(solved.rates))[-2] if x is None else x)
        onward, seen = expm(solved.rates * step), ("grid.i", "c2.i")
        probes = np.vstack([*map(solved.current, seen), solved.voltage(phases_of("b3"))])
        for time in np.arange(start + step, end + step / 2, step):
            x = onward @ x
            if time < end - step / 2:  # at a switching, ngspice shows either side
                ours.append(probes @ x)
                times.append(time)
    names = [f"i(L{x}{n})" for x in ("s", "c2") for n in range(3)] + [f"v(b3.{x})" for x in "abc"]
    theirs = np.array(spice.simulate(cards, names, np.array(times), tmp_path, 4e-4))
    for one, other in zip(np.split(np.transpose(ours), 3), np.split(theirs, 3), strict=True):
        assert np.abs(one - other).max() < 0.003 * np.abs(other).max()
