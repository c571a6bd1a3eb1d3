"""The equations of one topology, over the states that the kernel keeps. See `Coordinates`."""

from functools import cached_property

import numpy as np

from c_kernels.arrays import Reals
from plant.caches import kept
from plant.coordinates import FILTER_STATES, SOURCE, TO_AXES, Coordinates, axes, coordinates_of
from plant.layout import BREAKER, LINE, Layout, unit_name
from plant.netlist import GROUND, Branch, between, phases_of
from plant.network import Network
from plant.reduction import MANY_BRANCHES, Given, Solution, structure_of

# The conducting branches of one filter in series with the line.
SINGLE = [*(f"{unit_name(0)}.{x}" for x in ("i", "ic", "ig")), f"{LINE}.i", f"{BREAKER}.i"]


class Placed:
    """The coordinates on the conductors of one structure, with its faults."""

    def __init__(self, branches: tuple[Branch, ...], coordinates: Coordinates) -> None:
        self.structure = structure = structure_of(branches)
        self.given, of_currents = coordinates.given, coordinates.of_currents
        of_voltages, faults = coordinates.of_voltages, (0, structure.size - coordinates.size)
        if any(faults):
            self.given = Given(*(np.pad(x, (faults, (0, 0))) for x in self.given))
            of_currents, of_voltages = (
                np.pad(x, ((0, 0), faults)) for x in (of_currents, of_voltages)
            )
        self.of_currents, self.of_voltages = map(structure.compact, (of_currents, of_voltages))
        charged = np.isin(np.arange(structure.size), structure.having("capacitive"))[:, None]
        self.given = self.given._replace(capacitor_voltages=self.given.capacitor_voltages * charged)

        # If it is one filter in series with the line, its states give all others.
        self.completion: Reals | None = None
        conducting = [x for x in branches if len(x.open) < len(x.wiring)]
        plain = [x.name for x in conducting] == SINGLE and not any(x.open for x in conducting)
        if plain and coordinates.states == coordinates.first_mean:
            currents = of_currents @ structure.loops
            self.completion = currents @ np.linalg.pinv(currents[:FILTER_STATES], rcond=1e-9)
            self.completion[:FILTER_STATES] = np.eye(FILTER_STATES)
            self.completion[np.abs(self.completion) < 1e-12] = 0


_placed = kept(lambda branches: len(branches) > MANY_BRANCHES)(Placed)


class StateSpace:
    """x′ = `rates` (v, v′, v″, v‴, x, u), with time per unit.

    `entry` makes a state fit this topology, conserving flux and charge. It also fills in the states
    that are no states here, such as the current of a load that has no inductor.
    """

    def __init__(self, layout: Layout, network: Network) -> None:
        self.layout, self.network = layout, network
        self.coordinates = coordinates_of(layout)
        netlist = layout.netlist(network)
        self._values = netlist.values
        self._on = on = _placed(tuple(netlist.branches), self.coordinates)
        self.structure, self.completion = on.structure, on.completion
        self._damped = [(n, f.r_c) for n, f in enumerate(layout.filters) if f.r_c * f.c]
        found = self.solved()
        self.rates = self._states(found.i_rate, found.w_rate)
        self.entry = self._states(found.i, found.w)
        self._terminals = {
            n: TO_AXES[:2] @ self.voltages(f"{unit_name(n)}.e", found.drops)
            for n, parts in enumerate(layout.filters)
            if not parts.c
        }
        for n in (x for x in layout.reduced if not network.blocked >> x & 1):
            bridge = SOURCE + self.coordinates.states + 2 * n
            self._terminals[n] = np.eye(2, self.coordinates.columns, bridge)
        for n in self._terminals:  # such an `e` stands still, and the kernel sets it from its mean
            self._keep(axes("e", n))
        if first := self.coordinates.source_zero:
            self._keep(slice(first, first + 4))
            self.rates[first : first + 3, SOURCE + first + 1 : SOURCE + first + 4] = np.eye(3)
        for first, port in self.coordinates.ports:
            own = slice(first, first + port.channels * port.orders)
            self._keep(own)
            if not port.held:
                turning = np.kron([[0, 1], [-1, 0]], np.eye(port.channels))
                self.rates[own, SOURCE + own.start : SOURCE + own.stop] = turning
        if layout.means:
            self._add_means(found)

    @cached_property
    def readings(self) -> Reals:
        """Like `entry`, but with the true voltage behind the first inductor of each L filter."""
        readings = self.entry.copy() if self._terminals else self.entry
        for n, rows in self._terminals.items():
            readings[axes("e", n)] = rows
        return np.asarray(readings)

    def solved(self, known: Reals | None = None) -> Solution:
        """Solve it again, over the columns or for some `known` values of them.

        A solution is too large to keep for each topology.
        """
        given = self._given()
        given = given if known is None else Given(*(x @ known for x in given))
        return self.structure.solve(self._values, given)

    def voltages(self, bus: str, drops: Reals) -> Reals:
        return self.structure.across(between(phases_of(bus), GROUND)) @ drops

    def _given(self) -> Given:
        """The kernel's `e` is the capacitor's voltage plus r_c (i − ig)."""
        if not self._damped:
            return self._on.given
        voltages = self._on.given.capacitor_voltages.copy()
        of_states = voltages[:, SOURCE:]
        for unit, r_c in self._damped:
            drops = r_c * of_states[:, axes("e", unit)]
            of_states[:, axes("i", unit)] -= drops
            of_states[:, axes("ig", unit)] += drops
        return self._on.given._replace(capacitor_voltages=voltages)

    def _states(self, currents: Reals, voltages: Reals) -> Reals:
        """The way back, from those of the conductors."""
        states = self._on.of_currents.dot(currents)
        for unit, r_c in self._damped:
            states[axes("e", unit)] = r_c * (states[axes("i", unit)] - states[axes("ig", unit)])
        return np.asarray(states + self._on.of_voltages.dot(voltages))

    def _keep(self, states: slice) -> None:
        count = states.stop - states.start
        self.entry[states, SOURCE + states.start : SOURCE + states.stop] = np.eye(count)

    def _add_means(self, found: Solution) -> None:
        first, count = self.coordinates.first_mean, FILTER_STATES * len(self.layout.filters)
        self._keep(slice(first, self.coordinates.states))
        self.rates[first : first + count] = self.readings[:count]
        bus = self.voltages(self.layout.site.places[0].bus, found.drops)
        self.rates[-4:-2], self.rates[-2] = TO_AXES[:2] @ bus, bus.mean(axis=0)


state_space = kept(lambda layout: layout.is_large)(StateSpace)
