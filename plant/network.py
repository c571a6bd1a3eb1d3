"""Inverters on one bus, with a line, a breaker, a load and a fault, as a linear system.

Time is per unit. Every inductor's current is a state, but the bus has no capacitor, so its voltage
w is not one. Each branch is first written as if w were known. With w and the currents as
(α, β, zero sequence), and S x the sum of the currents that flow into the bus:

    x′ = A x + B u + F v + P w

Kirchhoff's law then gives w. That sum must leave through the fault, whose conductance is G:

    G w = S x

Where the fault conducts, this is Ohm's law: w = G⁺ S x, with G⁺ the pseudo-inverse. In the other
directions, the columns of N, no current can leave. There Nᵀ S x is 0, and so is its slope. That
fixes the rest of w:

    w = G⁺ S x − K (A x + B u + F v + P G⁺ S x)        K = N (Nᵀ S P N)⁺ Nᵀ S

When a switch opens, the currents that remain may not add up to 0. An impulse of w then corrects
them at once, and conserves their flux: x becomes x − P K x.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from c_kernels.arrays import Reals
from controller.hardware import Filter
from controller.lcl import lcl_matrix
from plant.layout import FILTER_VECTORS, MEAN_VECTORS, Layout, with_strays

PHASES = "abc"
# From (α, β, zero sequence) to phases. The zero sequence is scaled to keep the columns alike.
TO_PHASES = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]]) + np.array(
    [0, 0, 0.5**0.5]
)
LEAST_LINE_L = 1e-5
LEAST_LOAD_L = 1e-4  # as a share of the load's impedance


class Network(NamedTuple):
    """One topology. `breaker` and `fault` name the phases in which they conduct."""

    line: complex = 0j
    load: complex = 0j  # the power that it takes at 1 pu and nominal frequency
    breaker: str = PHASES
    fault: str = ""
    grounded: bool = False
    fault_r: float = 0.0

    @property
    def load_branch(self) -> tuple[float, float, float]:
        """r, l and 1/c in series; all 0 for no load."""
        if not self.load:
            return 0.0, 0.0, 0.0
        z = 1 / self.load.conjugate()
        l = max(z.imag, LEAST_LOAD_L * abs(z))
        return z.real, l, l - z.imag if z.imag < 0 else 0.0

    def without(self, switch: str, phase: str) -> "Network":
        """Return what remains when one pole of the "breaker" or the "fault" has opened."""
        if switch == "breaker":
            return self._replace(breaker=self.breaker.replace(phase, ""))
        left = self.fault.replace(phase, "")
        return self._replace(fault=left if self.grounded or len(left) > 1 else "")


class Probes(NamedTuple):
    """The first two are rows over (x, v), and give phase values."""

    bus_voltage: Reals
    pole_currents: dict[str, Reals]
    w: Reals  # the bus voltage with any pulses in it, over (x, v, u)


class StateSpace(NamedTuple):
    """x′ = a x + b u + f v. Many runs need no probes, so those are worked out on demand."""

    a: Reals
    b: Reals
    f: Reals
    entry: Reals  # makes a state fit this topology, conserving flux
    probes: Callable[[], Probes]


class Branches:
    """The circuit before the bus voltage is known: A, B, F, P and S in the equations above.

    `kept` says what each state becomes when this topology takes over: 0, if its branch is open.
    """

    def __init__(self, layout: Layout) -> None:
        n = layout.states
        self.layout = layout
        self.a, self.b = np.zeros((n, n)), np.zeros((n, 2 * len(layout.filters)))
        self.f, self.kept = np.zeros((n, 2)), np.zeros((n, n))
        self.pull, self.inflow = np.zeros((n, 3)), np.zeros((3, n))

    def add_filter(self, unit: int, line: complex) -> None:
        parts = with_strays(self.layout.filters[unit])
        rates = lcl_matrix(parts, line) if parts.c else _inductor_matrix(parts)
        by_states, by_bridge, by_bus = rates[:, :3], rates[:, 3], rates[:, 4]
        for axis, i in enumerate(self.layout.axes("i", unit)):
            e, ig = i + 2, i + 4
            rows = slice(i, ig + 1, 2)
            self.a[rows, rows] = by_states
            self.b[rows, 2 * unit + axis], self.pull[rows, axis] = by_bridge, by_bus
            self.inflow[axis, ig] = self.layout.shares[unit]
            self.kept[e, e] = self.kept[ig, ig] = 1
            self.kept[i, i if parts.c else ig] = 1  # in an L filter, they are one current

    def add_line(self, network: Network) -> None:
        line, closed = np.array(_line_states(self.layout)), _closed(network.breaker)
        per_l = closed / max(network.line.imag, LEAST_LINE_L)
        self.a[line[:, None], line] = -network.line.real * per_l
        self.kept[line[:, None], line] = closed
        self.f[line], self.pull[line], self.inflow[:, line] = per_l[:, :2], -per_l, closed

    def add_load(self, network: Network) -> None:
        r, l, per_c = network.load_branch
        for axis, i in enumerate(self.layout.axes("i_load")):
            self.a[i, i], self.pull[i, axis] = -r / l, 1 / l
            self.inflow[axis, i], self.kept[i, i] = -1, 1
            if per_c:
                e = self.layout.axes("e_load")[axis]
                self.a[i, e], self.a[e, i], self.kept[e, e] = -1 / l, per_c, 1


def state_space(layout: Layout, network: Network) -> StateSpace:
    branches = Branches(layout)
    for unit in range(len(layout.filters)):
        branches.add_filter(unit, 0j if layout.bus else network.line)
    if layout.bus:
        branches.add_line(network)
        if network.load:
            branches.add_load(network)
    space = _on_a_bus(branches, network) if layout.bus else _on_a_line(branches, network.line)
    if layout.means:
        _add_means(layout, space)
    return space


def _on_a_line(branches: Branches, line: complex) -> StateSpace:
    """The line is a part of the filter's grid side, so the source takes the place of the bus."""
    a, f = branches.a, branches.pull[:, :2].copy()
    probes = partial(_probes_on_a_line, branches.layout, a, f, line)
    return StateSpace(a, branches.b, f, branches.kept, probes)


def _probes_on_a_line(layout: Layout, a: Reals, f: Reals, line: complex) -> Probes:
    n, (alpha, beta) = len(a), layout.axes("ig", 0)
    w = np.zeros((3, n + 4))
    w[:2, :n], w[:2, n : n + 2] = a[alpha : beta + 1], f[alpha : beta + 1]
    w *= line.imag
    for axis, ig in enumerate((alpha, beta)):
        w[axis, ig] += line.real
        w[axis, n + axis] += 1
    return Probes(TO_PHASES.dot(w[:, : n + 2]), {}, w)


def _on_a_bus(branches: Branches, network: Network) -> StateSpace:
    layout, n = branches.layout, len(branches.a)
    a, b, f, pull, inflow = branches.a, branches.b, branches.f, branches.pull, branches.inflow
    r = network.fault_r if network.fault else 1.0
    conductance, resistance, free = _unit_fault(network.fault, network.grounded)
    by_ohm = r * resistance @ inflow  # G⁺ S
    balancing = free @ np.linalg.pinv(free.T @ inflow @ pull @ free, rcond=1e-12) @ free.T @ inflow
    bus = np.hstack([by_ohm - balancing @ (a + pull @ by_ohm), -balancing @ f])  # w, over (x, v)
    currents = {
        "breaker": TO_PHASES @ np.eye(n + 2)[_line_states(layout)],
        "fault": conductance / r @ TO_PHASES @ bus,
    }
    probes = Probes(
        TO_PHASES @ _without_pulses(layout, bus, free), currents, np.hstack([bus, -balancing @ b])
    )
    return StateSpace(
        a + pull @ bus[:, :n],
        b - pull @ (balancing @ b),
        f + pull @ bus[:, n:],
        branches.kept - pull @ balancing @ branches.kept,
        lambda: probes,
    )


def _line_states(layout: Layout) -> list[int]:
    return [*layout.axes("i_line"), layout.axes("i_zero")[0]]


def _inductor_matrix(f: Filter) -> Reals:
    """Return the rates of an L filter, in the form of `lcl_matrix`.

    Its `e` is no state of the circuit. It stands still, and the kernel sets it from `e_mean`.
    """
    current = np.array([0, 0, -(f.r_i + f.r_g), 1, -1]) / (f.l_i + f.l_g)
    return np.array([current, np.zeros(5), current])


def _without_pulses(layout: Layout, bus: Reals, free: Reals) -> Reals:
    """Behind an L filter, the bus carries the bridge's pulses. Take its voltage from that `e`."""
    unit = next((n for n, parts in enumerate(layout.filters) if not parts.c), None)
    if unit is None:
        return bus
    parts, states = layout.filters[unit], np.eye(bus.shape[1])
    z_g = np.array([[parts.r_g, -parts.l_g], [parts.l_g, parts.r_g]])
    terminals = states[layout.axes("e", unit)] - z_g @ states[layout.axes("ig", unit)]
    return np.asarray(bus + free @ np.linalg.pinv(free[:2], rcond=1e-9) @ (terminals - bus[:2]))


def _add_means(layout: Layout, space: StateSpace) -> None:
    """Fill in the rows of the integrals. With an L filter, e = u − r_i i − l_i i′."""
    a, b, f, n = space.a, space.b, space.f, layout.states
    integrals = np.arange(layout.axes("i_mean", 0)[0], n)
    space.entry[integrals, integrals] = 1
    bus = [*layout.axes("v_mean"), layout.axes("v_zero_mean")[0]]
    w = space.probes().w * np.array([[1], [1], [TO_PHASES[0, 2]]])
    a[bus], f[bus], b[bus] = np.split(w, [n, n + 2], axis=1)
    for unit, parts in enumerate(layout.filters):
        i, e, ig = (layout.axes(name, unit) for name in FILTER_VECTORS)
        i_mean, e_mean, ig_mean = (layout.axes(name, unit) for name in MEAN_VECTORS)
        a[i_mean, i] = a[ig_mean, ig] = 1
        if parts.c:
            a[e_mean, e] = 1
            continue
        for matrix in (a, b, f):
            matrix[e_mean] = -parts.l_i * matrix[i]
        a[e_mean, ig] -= parts.r_i
        b[e_mean, [2 * unit, 2 * unit + 1]] += 1


@cache
def _unit_fault(phases: str, grounded: bool) -> tuple[Reals, Reals, Reals]:
    """Return the conductance among the phases, G⁺ and N, for a fault_r of 1.

    Each faulted phase leads through fault_r to one point, which is grounded or floats.
    """
    touched = np.array([float(phase in phases) for phase in PHASES])
    floating = 0 if grounded else np.outer(touched, touched) / max(len(phases), 1)
    conductance = np.diag(touched) - floating
    g = _as_vectors(conductance)
    return conductance, np.linalg.pinv(g, rcond=1e-9).astype(float), null_space(g, rcond=1e-9)


@cache
def _closed(phases: str) -> Reals:
    return _as_vectors(np.diag([float(phase in phases) for phase in PHASES]))


def _as_vectors(on_phases: Reals) -> Reals:
    return np.asarray(2 / 3 * TO_PHASES.T @ on_phases @ TO_PHASES)
