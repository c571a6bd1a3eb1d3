"""Netlists by themselves, against the sequence networks and the laws of conservation."""

import numpy as np
import pytest
from pytest import approx

from controller import hardware
from plant.elements.breaker import Breaker
from plant.elements.fault import Fault
from plant.elements.filter import parts_of
from plant.elements.load import Load
from plant.elements.source import Source
from plant.elements.transformer import Transformer, Winding
from plant.layout import layout_for
from plant.netlist import GROUND, Netlist, between, phases_of
from plant.network import Network
from plant.reduction import Given, Structure
from plant.site import Place, Site
from plant.state_space import state_space

SOURCE = np.exp(-2j * np.pi * np.arange(3) / 3)
HIGH, LOW = phases_of("high"), phases_of("low")


class Solved:
    """Over each conductor's i, each one's w, and the cosine and the sine of time."""

    def __init__(self, *elements):
        netlist = Netlist(*elements)
        self.structure = structure = Structure(tuple(netlist.branches))
        n = structure.size
        columns, sources = np.eye(2 * n + 2), np.zeros((n, 2 * n + 2))
        if driven := structure.having("driven"):
            sources[driven, -2:] = np.transpose([SOURCE.real, -SOURCE.imag])
        given = Given(columns[:n], columns[n:-2], sources, 0 * sources)
        self.found = x = structure.solve(netlist.values, given)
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
    windings = Winding(HIGH, "d"), Winding(LOW, "y", 0.0)
    feeder = Source("grid", HIGH, grid), Transformer("t", *windings, 11, leakage)
    idle, faulted = Solved(*feeder), Solved(*feeder, Fault("f", "low", "a", True, r))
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
        netlist.values, Given(nothing, before, nothing, nothing)
    )
    assert after.w[3:, 0] == approx([5, 8, 8, 5, 4, 4])


def test_inductors_that_come_into_series_conserve_their_flux():
    solved = Solved(Source("grid", LOW, 0.1j), Load("load", LOW, 1 / (1 - 0.3j)))
    before = np.zeros(14)
    before[:6] = 8, -8, 0, 4, -4, 0
    assert solved.current("load.i") @ before == approx([5, -5, 0])


def test_a_source_that_is_shorted_is_refused():
    with pytest.raises(ValueError, match="no impedance"):
        Solved(Source("grid", LOW, 0j), Fault("f", "low", "ab", False, 0))


@pytest.mark.parametrize(("power", "states"), [(1, 8), (1 + 0.1j, 8), (1 - 0.1j, 10)])
def test_a_further_element_takes_no_shortcut_and_gets_its_states(power, states):
    filters, network = (parts_of(hardware.Filter()),), Network(0.1j)
    assert state_space(layout_for(filters, [network]), network).completion is not None
    site = Site((Place(),), elements=(Load("heater", phases_of("main"), power),))
    space = state_space(layout_for(filters, [network], site=site), network)
    assert space.completion is None and len(space.rates) == states


GROUPS = [
    (start, end, clock)
    for start in "dyz"
    for end in "dyz"
    for clock in range((start == "y") != (end == "y"), 12, 2)
]


@pytest.mark.parametrize(("start", "end", "clock"), GROUPS)
def test_every_vector_group_has_its_shift_and_its_impedance(start, end, clock):
    leakage, windings = 0.01 + 0.06j, (Winding(HIGH, start, tap=1.05), Winding(LOW, end))
    solved = Solved(
        Source("grid", HIGH, 0j), Transformer("t", *windings, clock, leakage), Load("load", LOW, 2)
    )
    expected = np.exp(-1j * np.pi / 6 * clock) / 1.05 * 0.5 / (0.5 + leakage) * SOURCE
    assert solved.voltage(LOW) @ solved.phasors() == approx(expected)


@pytest.mark.parametrize(
    ("start", "end", "clock", "zero"),
    [
        (("y", 0.0), ("y", 0.0), 0, 0.02j + 0.06j),  # the grid's zero sequence is in series
        (("y", None), ("y", 0.0), 0, np.inf),
        (("d", None), ("y", 0.1), 5, 0.06j + 0.3),
        (("y", None), ("z", 0.0), 5, 0.03j),  # a zigzag has only its own leakage
        (("y", 0.0), ("d", None), 1, np.inf),
    ],
)
def test_the_grounding_sets_the_zero_sequence(start, end, clock, zero):
    windings, r = (Winding(HIGH, *start), Winding(LOW, *end)), 0.05
    transformer = Transformer("t", *windings, clock, 0.06j)
    solved = Solved(Source("grid", HIGH, 0.02j), transformer, Fault("f", "low", "a", True, r))
    found = abs(solved.current("f.i") @ solved.phasors())[0]
    assert found == approx(abs(3 / (2 * 0.08j + zero + 3 * r)), abs=1e-9)
