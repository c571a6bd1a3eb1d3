"""The continuous models at their steady state, and near it."""

import cmath
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import lib
from c_kernels.arrays import Complexes, Reals
from hil.core.errors import InputError
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.growth import growing_mode
from hil.simulation.analysis.linear import Linear, Ports, spelt
from hil.simulation.analysis.model_equations import ModelEquations, Unpacked, slopes_of
from hil.simulation.analysis.steady import Balance, Terminals, no_steady_state
from plant.balanced import Balanced
from plant.model import STATES, Models, Phasors, phasors_of

FREE = 0.9  # with a larger ρ in every inverter, no other steady state is sought
MOST_NEWTON_STEPS, MOST_PSEUDO_STEPS, LEAST_SHARE = 30, 60, 1 / 16
LONGEST_MOVE, LEAST_PACE = 0.5, 2e-5  # of an oscillator in a pseudo step; one over the longest step
RUNAWAY = 1e6  # a search with such a value has lost its way
QUICK = 0.1  # a step's length over that of the step before, with which the factors are kept
MOST_EIGENVALUES, MOST_MODES = 300, 3000  # values that store energy: for a verdict, and for `modes`
FAST = 30.0  # the pace of the inner loops and the filter


class ModelLoop:
    """`values` and `points` have a row for each running inverter, and `offsets` its frequency.

    `z` has all of the network's unknowns. If it is `alone`, the inverter has its line in its model.
    """

    def __init__(
        self, scenario: Scenario, models: Models, network: Balanced, inputs: Inputs, alone: bool
    ) -> None:
        self._scenario, self._network, self._inputs = scenario, network, inputs
        self._alone = alone
        self._equations = equations = ModelEquations(network, inputs, models.order > 2)
        self._models = models if alone else Models(models.records[equations.units], models.order)
        places = scenario.layout.site.places
        self._deltas = np.array([places[n].shift for n in inputs.running])
        self._at = at = self._behind_its_line() if alone else self._on_the_network()
        self.values, self.offsets = at.given[:, : models.size], at.given[:, -1]
        self.points: NDArray[Any] = self._models.evaluate(at.given)[1]
        self.z: Complexes = np.zeros(len(network.unknowns), complex)
        self.z[equations.kept] = at.z

    @cached_property
    def terminals(self) -> dict[int, Terminals]:
        x = self.points
        each = x["e"] * x["ig"].conj(), abs(x["e"]), abs(x["i"]), 1 + self.offsets, x["rho"]
        return dict(
            zip(self._inputs.running, map(Terminals, *(x.tolist() for x in each)), strict=True)
        )

    def _behind_its_line(self) -> Unpacked:
        """Its circuit is small, so the search can begin from many points. No slope depends on z."""
        reduced = self._models.order < len(STATES)
        balance = Balance(self._scenario, self._inputs, (0,), True, at_nominal=reduced)
        offsets = np.array([balance.kernel.omega_offset])
        return self._settled_on(
            [balance.phasors(0)], offsets, np.zeros(len(self._equations.kept), complex)
        )

    def _settled_on(self, phasors: list[Phasors], offsets: Reals, z: Complexes) -> Unpacked:
        values = [self._models.settled(n, x, 1 + offsets[n]) for n, x in enumerate(phasors)]
        u = self._equations.packed(np.array(values), offsets, z)
        return self._equations.unpacked(self._models, u, self._deltas)

    def _on_the_network(self) -> Unpacked:
        """The search is made with 2 states, whose algebra is smooth and has the same roots."""
        equations, search = self._equations, Models(self._models.records, 2)
        flat = np.zeros((len(self._deltas), search.size))
        flat[:, 0], flat[:, 1] = self._deltas, 1
        start = equations.packed(flat, np.zeros(len(flat)), np.zeros(len(equations.kept), complex))
        root = self._newton(search, start, damped=False)
        if (
            root is None
            or search.evaluate(self._unpacked(search, root).given)[1]["rho"].min() < FREE
        ):
            root = self._drawn_to(search, start)
        if root is not None:
            given, z, _ = self._unpacked(search, root)
            phasors = list(map(phasors_of, given, search.evaluate(given)[1]))
            at = self._settled_on(phasors, given[:, -1], z)
            if self._models.order < len(STATES):
                return at
            # With 12 states, the filter's reactances follow the frequency too.
            root = self._newton(self._models, equations.packed(at.given[:, :-3], given[:, -1], z))
        if root is None:
            unit = self._inputs.running[0]
            raise no_steady_state(self._scenario, self._inputs, unit, not len(equations.leaders))
        return self._unpacked(self._models, root)

    def _unpacked(self, models: Models, u: Reals) -> Unpacked:
        return self._equations.unpacked(models, u, self._deltas)

    def _drawn_to(self, models: Models, u: Reals) -> Reals | None:
        """Follow the oscillators in ever longer implicit steps, until they rest or slip."""
        first, pace = u, 1.0
        slow = self._equations.mass(models) * (np.arange(len(u)) < len(self._deltas) * models.size)
        for _ in range(MOST_PSEUDO_STEPS):
            moved = self._newton(models, u, pace * slow)
            if moved is None and u is first:
                return None
            if moved is None or (way := np.abs((moved - u) * slow).max()) > LONGEST_MOVE:
                pace *= 4
                continue
            u, pace = moved, pace * min(max(2 * way / LONGEST_MOVE, 0.1), 1)
            if (
                np.abs((u - first) * slow).max() > math.tau
                or u[1 :: models.size][: len(self._deltas)].min() < 0.05
            ):
                return None
            if pace < LEAST_PACE and (root := self._newton(models, u)) is not None:
                return root
        return None

    def _newton(
        self, models: Models, start: Reals, inertia: Reals | None = None, damped: bool = True
    ) -> Reals | None:
        """Return a root, or with `inertia` the end of a backward Euler step. None on a stall.

        Progress is measured by the next step, which does not depend on the scale of the equations.
        """
        equations, own, u = self._equations, slice(len(self._deltas) * models.size), start
        mass, tolerance = (np.zeros(len(u)), 1e-10) if inertia is None else (inertia, 1e-3)

        def step_from(u: Reals) -> tuple[Reals, float]:
            move = solve(equations.residual(models, self._unpacked(models, u)) - mass * (u - start))
            return move, float(np.linalg.norm(move[own] / scale) / len(self._deltas) ** 0.5)

        kept = False
        for _ in range(MOST_NEWTON_STEPS if damped else MOST_NEWTON_STEPS // 3):
            if not kept:
                scale = np.maximum(np.abs(u[own]), 1)
                pencil = equations.pencil(models, self._unpacked(models, u), own_frames=False)
                try:
                    solve = pencil._replace(mass=mass).solver(1.0)
                except np.linalg.LinAlgError:
                    return None
                move, length = step_from(u)
            share = 1.0
            while not (after := step_from(u + share * move))[1] < max(length, tolerance):
                if not damped or not math.isfinite(length):
                    return None
                if share <= LEAST_SHARE:
                    break
                share /= 2
            u, kept = u + share * move, after[1] < QUICK * length
            move, length = after
            if not np.abs(u[own]).max() < RUNAWAY:
                return None
            if length < tolerance:
                return u + move
        return None

    @cached_property
    def _stored(self) -> int:
        return int(np.count_nonzero(self._equations.mass(self._models)))

    def growing_mode(self, sampled: bool) -> complex | None:
        """In rad/s. If it is `sampled`, the firmware's oscillators step it."""
        if self._alone and self._inputs.grid_voltage:
            return self._on_its_source(sampled).growing_mode
        if self._stored <= MOST_EIGENVALUES:
            return self.linear(sampled).growing_mode
        pencil = self._equations.pencil(self._models, self._at, own_frames=True)
        size, step, own = self._models.size, self._scenario.plant_step, len(pencil.mass)
        watched = np.flatnonzero(np.arange(len(self._deltas) * size) % size < 2)
        watched = watched[pencil.mass[watched] > 0]
        if sampled:
            pencil, watched = pencil.with_euler_steps(watched, step), own + np.arange(len(watched))
        for pace in (1.0, FAST)[: 1 + (self._models.order == len(STATES))]:
            if mode := growing_mode(pencil, watched, pace):
                mode = 2 / step * cmath.atanh(mode * step / 2) if sampled else mode
                return mode * self._scenario.ratings.omega_base
        return None

    def _on_its_source(self, sampled: bool) -> Linear:
        """Nothing moves the voltage behind its line, so its own slopes are the whole loop."""
        scenario, order, size = self._scenario, self._models.order, self._models.size
        slopes = slopes_of(self._models, self._at.given)[0, :size, :size]
        rates = slopes[:order, :order]
        if order < size:
            rates = rates - slopes[:2, 2:] @ np.linalg.solve(slopes[2:, 2:], slopes[2:, :2])
        if not sampled:
            return Linear(STATES[:order], rates * scenario.ratings.omega_base, {})
        matrix = _in_a_sample(rates * scenario.plant_step, np.arange(order) < 2)
        return Linear(STATES[:order], matrix, {}, scenario.plant_rate_hz)

    def linear(self, sampled: bool, ports: bool = False) -> Linear:
        """If it is `sampled`, the firmware's oscillators step it."""
        scenario, models, count = self._scenario, self._models, len(self._deltas)
        if self._stored > MOST_MODES:
            raise InputError(
                f"{scenario.name}: its inverters, inductors and capacitors have {self._stored} "
                f"states, and the modes can be found for {MOST_MODES}. Use --plant "
                "reduced-resistive, which has 2 for each inverter, or take a part of the site."
            )
        pencil = self._equations.pencil(models, self._at, own_frames=True, ports=ports)
        unknowns, whole = pencil.state_space(preferred=count * models.size)
        states = len(unknowns)
        if sampled:
            held = (unknowns < count * models.size) & (unknowns % models.size < 2)
            whole[:states] = _in_a_sample(whole[:states] * scenario.plant_step, held)
        else:
            whole[:states] *= scenario.ratings.omega_base
        names = [scenario.unit_names[n] for n in self._inputs.running]
        own = [of_inverter(name, state) for name in names for state in STATES[: models.size]]
        of_network = list(self._network.unknowns)
        passive = [f"{spelt(of_network[n])}_{axis}" for n in self._equations.kept for axis in "dq"]
        every = own + passive
        return Linear(
            tuple(every[n] for n in unknowns),
            whole[:states, :states],
            phasors_of(self.values[0], self.points[0]).signals(),
            scenario.plant_rate_hz if sampled else None,
            frozenset(passive),
            Ports.of(names, whole, states, scenario.ratings.frequency_hz) if ports else None,
        )


def _in_a_sample(rates: Reals, held: NDArray[np.bool_]) -> Reals:
    """Return [A, B] from one sample to the next, given them as rates in a sample.

    The `held` states keep their first rates, and the others follow as `plant_follow_step` has them.
    """
    states, g = len(rates), lib.plant_follow_first_stage()
    following, identity = rates[:, :states] * ~held[:, None], np.eye(states)
    stage = np.linalg.inv(identity - g * following)
    moved = stage @ (stage @ (rates - g * g * following @ rates))
    moved[:, :states] += identity
    return np.asarray(moved)
