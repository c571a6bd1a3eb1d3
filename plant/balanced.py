"""A balanced netlist as sparse equations for its positive sequence, in the nominal frame.

The unknowns z are each node's voltage, each branch's current, and each capacitor's voltage w. A
branch stands for its first conductor, and n has that one's turns as phasors. Star points have no
positive sequence, and drop out. Each unknown has one equation:

    0 = Σ ig − Σ conj(n) i        l i′ = n v − (r + jl) i − w + s        c w′ = i − jc w

The inverters are no part of it. Every topology has the same unknowns, so nothing is carried over at
a switching but z itself.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from c_kernels._native import ffi
from c_kernels.arrays import Complexes
from plant.elements.source import Source
from plant.factors import Cells, Indices, Sparsity, solver_for
from plant.layout import BREAKER, Layout, unit_name
from plant.netlist import PHASES, Netlist, phases_of
from plant.network import Network
from plant.site import Site

PHASORS = {phase: cmath.exp(-1j * math.tau * n / 3) for n, phase in enumerate(PHASES)}
LEAST_R = 1e-10  # of a conductor with no impedance, so that parallel ones share their current
# Poles open one by one, each at its current's zero, which is not balanced. In its place the current
# fades with this time constant: the mean wait for the first zero, and half of that for the others.
FADE = math.radians(30 + 45)


class Conductor(NamedTuple):
    """`turns` has those of each node. If it is not `closed`, it has no values."""

    name: str
    turns: dict[str, complex]
    l: float
    r: float
    per_c: float
    driven: bool
    closed: bool


class Equations:
    """mass z′ = rates z + the source, for one topology. `opened` marks the currents that fade."""

    def __init__(self, conductors: Sequence[Conductor], unknowns: dict[str, int], ports: Indices):
        self.size = size = len(unknowns)
        self.mass, self.opened = np.zeros(size), np.zeros(size, bool)
        self.slowest_decay = min((x.r / x.l for x in conductors if x.l), default=math.inf)
        cells: list[tuple[int, int, complex]] = []
        grounded = ports.tolist()
        for x in conductors:
            i, w = unknowns[x.name], unknowns.get(voltage_of(x.name))
            cells += [(unknowns[node], i, -n.conjugate()) for node, n in x.turns.items()]
            if x.driven:
                self.source = i
            if x.closed:
                cells += [(i, unknowns[node], n) for node, n in x.turns.items()]
                cells.append((i, i, -(complex(x.r, x.l) or LEAST_R * (not x.per_c))))
                grounded += [i] * (len(x.turns) == 1)
            else:
                cells.append((i, i, -1))
            self.mass[i], self.opened[i] = x.l if x.closed else FADE, not x.closed
            if w is not None and x.per_c:
                self.mass[w] = 1 / x.per_c
                cells += [(i, w, -1), (w, i, 1), (w, w, -1j / x.per_c)]
        rows, columns, values = map(np.array, zip(*cells, strict=True))
        self.rates = Cells(rows, columns, values.astype(complex))

        # `parts` tells the islands apart. In one with no way to ground, a voltage is set to 0.
        joins = ~self.opened[columns]
        links = Cells(rows[joins], columns[joins], np.ones(joins.sum())).sparse(size, size)
        self.parts = connected_components(links, directed=False)[1]
        floats = ~np.isin(self.parts, self.parts[grounded]) & ~self.opened
        firsts = np.unique(self.parts, return_index=True)[1]
        self.rates = self.rates.plus_diagonal(-1.0 * (floats & np.isin(np.arange(size), firsts)))

    def matrix(self, s: complex, nodes: Indices, admittances: Complexes) -> Cells:
        """Return  s mass − rates,  with admittances at some nodes."""
        diagonal = s * self.mass + 0j
        np.add.at(diagonal, nodes, admittances)
        return self.rates.scaled(-1).plus_diagonal(diagonal)


class Stepped:
    """One topology as the kernel's `plant_balanced`, which lacks only the room to work in."""

    def __init__(self, equations: Equations, sparsity: Sparsity, has_mass: bool) -> None:
        self.sparsity, every = sparsity, np.arange(equations.size)
        rates = np.zeros(sparsity.cells, complex)
        np.add.at(rates, sparsity.cell_of(*equations.rates[:2]), equations.rates.values)
        self.fields: dict[str, Any] = {
            "rates": ffi.from_buffer("plant_vec[]", rates),
            "mass": ffi.from_buffer("double[]", equations.mass * has_mass),
            "own": ffi.new("int[]", sparsity.cell_of(every, every).tolist()),
            "source": equations.source,
        }


class Balanced:
    """The equations of each topology that a run can have.

    `nodes` has the unknown of each inverter's bus. `turns` times that is its own voltage, and it
    gives the bus `weights` times its own current.
    """

    def __init__(
        self,
        site: Site,
        shares: Sequence[float],
        netlist_of: Callable[[Network], Netlist],
        widest: Network | None,
    ) -> None:
        """`widest` has every fault and every capacitor. Without it, there is only one netlist."""
        self._switches, widest = widest is not None, widest or Network()
        self._netlist_of, self._faults = netlist_of, widest.faults
        self._inverters = {unit_name(n) for n in range(len(shares))}
        self._first, self._widest = widest, list(self._conductors(widest))
        names = [place.bus for place in site.places]
        names += [node for x in self._widest for node in x.turns]
        names += [x.name for x in self._widest]
        names += [voltage_of(x.name) for x in self._widest if x.per_c]
        names += site.buses
        self.unknowns = {name: n for n, name in enumerate(dict.fromkeys(names))}
        self.nodes = np.array([self.unknowns[place.bus] for place in site.places])
        self.turns = np.array([place.turns for place in site.places])
        self.weights = self.turns * shares
        self._equations: dict[Network, Equations] = {}
        self._stepped: dict[tuple[Network, bool], Stepped] = {}

    def equations(self, network: Network) -> Equations:
        network = self._seen(network)
        if network not in self._equations:
            conductors = self._widest if network == self._first else list(self._conductors(network))
            self._equations[network] = Equations(conductors, self.unknowns, self.nodes)
        return self._equations[network]

    def stepped(self, network: Network, impedances: Complexes, pace: float) -> Stepped:
        """Its pivots suit steps of about 1 / `pace`. With a pace of 0, the network is algebra.

        The `impedances` lie between the inverters' voltages and their buses.
        """
        if (key := (self._seen(network), pace > 0)) not in self._stepped:
            equations = self.equations(network)
            shunts = self.turns * self.weights / (impedances + pace * impedances.imag)
            sparsity = Sparsity(equations.matrix(pace, self.nodes, shunts), equations.size)
            self._stepped[key] = Stepped(equations, sparsity, pace > 0)
        return self._stepped[key]

    def into(self, element: str, bus: str) -> list[tuple[int, complex]]:
        """Return the current from a bus into an element, as unknowns and their weights."""
        own = (x for x in self._of_elements[element] if bus in x.turns)
        return [(self.unknowns[x.name], x.turns[bus].conjugate()) for x in own]

    def admittances(
        self, network: Network, impedances: Complexes, order: int
    ) -> Callable[[int], complex]:
        """Return what gives each inverter's own admittance at a harmonic, with no sources."""
        s, equations = 1j * order or 1e-7, self.equations(network)
        own = 1 / (impedances.real + s * impedances.imag)
        shunts = self.turns * self.weights * own
        solve = solver_for(equations.matrix(s - 1j, self.nodes, shunts), equations.size)

        def admittance(unit: int) -> complex:
            injected = np.zeros(equations.size, complex)
            injected[self.nodes[unit]] = shunts[unit]
            return complex(own[unit] * (1 - solve(injected)[self.nodes[unit]]))

        return admittance

    def _seen(self, network: Network) -> Network:
        return network if self._switches else self._first

    @cached_property
    def _of_elements(self) -> dict[str, list[Conductor]]:
        elements: dict[str, list[Conductor]] = {}
        for x in self._widest:
            elements.setdefault(x.name.rpartition(".")[0], []).append(x)
        return elements

    def _conductors(self, network: Network) -> Iterator[Conductor]:
        present = {x.name: x for x in network.faults}
        faults = tuple(present.get(x.name) or x._replace(phases="") for x in self._faults)
        netlist, first = self._netlist_of(network._replace(faults=faults)), 0
        for branch in netlist.branches:
            count = len(branch.wiring) ** 2 if branch.coupled else 1
            values, first = netlist.values[first : first + 3 * count], first + 3 * count
            if len(branch.wiring) == 1 or branch.name.partition(".")[0] in self._inverters:
                continue  # a neutral carries nothing
            l, r, per_c = (
                values[n] - branch.coupled * values[n + branch.coupled]
                for n in range(0, 3 * count, count)
            )
            turns: dict[str, complex] = {}
            for node, n in branch.wiring[0]:
                name, _, phase = node.rpartition(".")
                if phase in PHASORS:
                    turns[name] = turns.get(name, 0) + n * PHASORS[phase]
            yield Conductor(branch.name, turns, l, r, per_c, branch.driven, not branch.open)


def voltage_of(current: str) -> str:
    """A capacitor's voltage is named like its current, with v for i."""
    element, _, quantity = current.rpartition(".")
    return f"{element}.v{quantity[1:]}"


def balanced_network(layout: Layout, networks: Sequence[Network]) -> Balanced:
    faults = {x.name: x for network in networks for x in network.faults}
    load = min((x.load for x in networks), key=lambda x: x.imag)
    widest = networks[0]._replace(load=load, faults=tuple(faults.values()))
    return Balanced(layout.site, layout.shares, layout.netlist, widest)


@lru_cache(maxsize=4)
def at_the_source(site: Site) -> Balanced:
    """Return the network of an inverter that has the line as a part of its own impedance."""
    netlist = Netlist(Source(BREAKER, phases_of(site.grid_bus), 0j))
    return Balanced(site, (1.0,), lambda _: netlist, None)
