"""A netlist's matrices and probes, over the states that the kernel keeps. See `Layout`."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from c_kernels.arrays import Reals
from plant.layout import FILTER_VECTORS, MEAN_VECTORS, Layout, with_strays
from plant.netlist import GROUND, PHASES, Branch, Netlist, between
from plant.network import BUS, Network, netlist_of
from plant.reduction import Given, Solution, structure_of

# From (α, β, zero sequence) to phases. The zero sequence is scaled to keep the columns alike.
TO_PHASES = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]]) + np.array(
    [0, 0, 0.5**0.5]
)
TO_AXES = 2 / 3 * TO_PHASES.T
# Smaller weights are set to 0, because the kernel's products skip zeros.
ROUNDING, ENTRY_ROUNDING = 1e-11, 1e-14
# The branches of one filter in series with the line, without and with a breaker.
SINGLE = ["unit0.i", "unit0.ic", "unit0.ig", "line.i"]
SINGLES = (SINGLE, [*SINGLE, "breaker.i"])


class Probes(NamedTuple):
    """Rows over (x, v), which give phase values."""

    bus_voltage: Reals
    pole_currents: dict[str, Reals]


class StateSpace(NamedTuple):
    """x′ = a x + b u + f v. Many runs need no probes, so those are worked out on demand."""

    a: Reals
    b: Reals
    f: Reals
    entry: Reals  # makes a state fit this topology, conserving flux and charge
    probes: Callable[[], Probes]
    single: bool  # see `plant_single.h`


class Coordinates:
    """Between the conductors of one structure and the columns (x, v, u).

    Here `e` is the voltage of the capacitor alone, without that of its resistor.
    """

    def __init__(
        self,
        branches: tuple[Branch, ...],
        names: tuple[tuple[str, int | None], ...],
        shares: tuple[float, ...],
    ) -> None:
        self.structure = structure = structure_of(branches)
        self._names, n = names, 2 * len(names)
        self.given = Given(*np.zeros((3, structure.size, n + 2 + 2 * len(shares))))
        self.of_currents, self.of_voltages = np.zeros((2, n, structure.size))
        self.single = [x.name for x in branches] in SINGLES and not any(x.open for x in branches)
        self._unplaced = {(x.name, "i") for x in branches if x.inductive}
        self._unplaced |= {(x.name, "w") for x in branches if x.capacitive}
        self._unplaced |= {(x.name, "s") for x in branches if x.driven}

        for unit, share in enumerate(shares):
            self._place_filter(unit, share)
            self._drive(f"unit{unit}.i", n + 2 + 2 * unit)
        self._drive("line.i", n)
        if ("i_line", None) in names:
            self._place("line.i", "i", [*self._axes("i_line"), self._axes("i_zero")[0]])
        else:
            self._place("line.i", "i", self._axes("ig", 0), -1, read=False)
        for part, state in (("i", "i_load"), ("w", "e_load")):
            if ("load.i", part) in self._unplaced and (state, None) in names:
                self._place("load.i", part, self._axes(state))
        if self._unplaced:
            raise ValueError(f"The layout has no place for {min(self._unplaced)[0]}.")

    def _place_filter(self, unit: int, share: float) -> None:
        i, e, ig = (self._axes(name, unit) for name in FILTER_VECTORS)
        self._place(f"unit{unit}.i", "i", i, share)
        if f"unit{unit}.ic" in self.structure.rows:
            self._place(f"unit{unit}.ic", "w", e)
            self._place(f"unit{unit}.ig", "i", ig, share)
            return
        # In an L filter they are one current, and `ig` stands for it.
        self.of_currents[ig] = self.of_currents[i]
        self.given.inductor_currents[:, i] = 0
        for branch in ("i", "ig"):
            self._place(f"unit{unit}.{branch}", "i", ig, share, read=False)

    def _axes(self, name: str, unit: int | None = None) -> list[int]:
        first = 2 * self._names.index((name, unit))
        return [first, first + 1]

    def _place(
        self, branch: str, part: str, states: list[int], scale: float = 1, read: bool = True
    ) -> None:
        """Have these states give a branch's "i" or "w", and have them `read` back from there."""
        rows, count = self.structure.rows[branch], len(states)
        given = self.given.inductor_currents if part == "i" else self.given.capacitor_voltages
        given[rows, states] = scale * TO_PHASES[:, :count]
        if read:
            reading = self.of_currents if part == "i" else self.of_voltages
            reading[states, rows] = TO_AXES[:count] / scale
        self._unplaced.discard((branch, part))

    def _drive(self, branch: str, column: int) -> None:
        self.given.sources[self.structure.rows[branch], column : column + 2] = TO_PHASES[:, :2]
        self._unplaced.discard((branch, "s"))


_coordinates_of = lru_cache(maxsize=64)(Coordinates)


def state_space(layout: Layout, network: Network) -> StateSpace:
    netlist = netlist_of(layout, network)
    on = _coordinates_of(tuple(netlist.branches), layout.names, layout.shares)
    n, given, of_currents = len(on.of_currents), on.given, on.of_currents
    if any(f.r_c or not f.l_g for f in layout.filters):
        given, of_currents = _with_resistors(layout, on)
    found = on.structure.solve(netlist.values, given)
    rates = of_currents.dot(found.i_rate) + on.of_voltages.dot(found.w_rate)
    entry = of_currents.dot(found.i) + on.of_voltages.dot(found.w)
    for unit, parts in enumerate(layout.filters):
        if not parts.c:  # its `e` stands still, and the kernel sets it from `e_mean`
            entry[layout.axes("e", unit), layout.axes("e", unit)] = 1
    if layout.means:
        _add_means(layout, netlist, on, found, rates, entry)
    rates[np.abs(rates) < ROUNDING] = 0
    entry = entry[:, :n].copy()
    entry[np.abs(entry) < ENTRY_ROUNDING] = 0
    a, b, f = rates[:, :n].copy(), rates[:, n + 2 :].copy(), rates[:, n : n + 2].copy()
    probes = partial(_probes, layout, network, on, netlist.values, given)
    return StateSpace(a, b, f, entry, probes, on.single and not layout.means)


def _with_resistors(layout: Layout, on: Coordinates) -> tuple[Given, Reals]:
    """The kernel's `e` is the capacitor's voltage plus r_c (i − ig)."""
    voltages, of_currents = on.given.capacitor_voltages.copy(), on.of_currents.copy()
    for unit, parts in enumerate(layout.filters):
        i, e, ig = (layout.axes(name, unit) for name in FILTER_VECTORS)
        r_c = with_strays(parts).r_c if parts.c else 0
        voltages[:, i] -= r_c * voltages[:, e]
        voltages[:, ig] += r_c * voltages[:, e]
        of_currents[e] = r_c * (of_currents[i] - of_currents[ig])
    return on.given._replace(capacitor_voltages=voltages), of_currents


def _probes(
    layout: Layout, network: Network, on: Coordinates, values: list[float], given: Given
) -> Probes:
    """It solves again, because a solution is too large to keep for each topology."""
    found, rows, known = on.structure.solve(values, given), on.structure.rows, layout.states + 2
    bus = (on.structure.across(between(BUS, GROUND)) @ found.drops)[:, :known]
    switches = [name for name in ("breaker", "fault") if f"{name}.i" in rows]
    currents = {name: found.i[rows[f"{name}.i"], :known] for name in switches}
    return Probes(_without_pulses(layout, network, bus), currents)


def _without_pulses(layout: Layout, network: Network, bus: Reals) -> Reals:
    """Behind an L filter, the bus carries the bridge's pulses. Take its voltage from that `e`."""
    unit = next((n for n, parts in enumerate(layout.filters) if not parts.c), None)
    if unit is None:
        return bus
    parts, states = layout.filters[unit], np.eye(bus.shape[1])
    z_g = np.array([[parts.r_g, -parts.l_g], [parts.l_g, parts.r_g]])
    terminals = states[layout.axes("e", unit)] - z_g @ states[layout.axes("ig", unit)]
    free = _unfaulted(network.fault, network.grounded)
    lacking = terminals - TO_AXES[:2] @ bus
    return np.asarray(bus + TO_PHASES @ free @ np.linalg.pinv(free[:2], rcond=1e-9) @ lacking)


@cache
def _unfaulted(phases: str, grounded: bool) -> Reals:
    """Return the directions of the bus voltage that drive no current through a fault."""
    touched = np.array([float(phase in phases) for phase in PHASES])
    floating = 0 if grounded else np.outer(touched, touched) / max(len(phases), 1)
    return np.asarray(null_space((np.diag(touched) - floating) @ TO_PHASES, rcond=1e-9))


def _add_means(
    layout: Layout, netlist: Netlist, on: Coordinates, found: Solution, rates: Reals, entry: Reals
) -> None:
    """Fill in the rows of the integrals."""
    integrals, drops = np.arange(layout.axes("i_mean", 0)[0], layout.states), found.drops
    entry[integrals, integrals] = 1
    bus = TO_AXES @ on.structure.across(between(BUS, GROUND)) @ drops
    rates[layout.axes("v_mean")] = bus[:2]
    rates[layout.axes("v_zero_mean")[0]] = TO_PHASES[0, 2] * bus[2]
    for unit, parts in enumerate(layout.filters):
        i, e, ig = (layout.axes(name, unit) for name in FILTER_VECTORS)
        i_mean, e_mean, ig_mean = (layout.axes(name, unit) for name in MEAN_VECTORS)
        rates[i_mean, i] = rates[ig_mean, ig] = 1
        if parts.c:
            rates[e_mean, e] = 1
        else:
            across = on.structure.across(netlist.voltages[f"unit{unit}.e"])
            rates[e_mean] = TO_AXES[:2] @ across @ drops
