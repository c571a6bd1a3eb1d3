"""The voltages and flows of a whole site, in the last cycle of a run."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from c_kernels._native import ffi
from c_kernels.arrays import Complexes, Reals
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_signals import Meter, meters_of
from plant.coordinates import SOURCE
from plant.layout import BREAKER, GRID, LOAD, unit_name
from plant.netlist import PHASES
from plant.network import Network
from plant.probes import Probe, probed
from plant.tables import numbers
from plant.topologies import Topologies

SNAPSHOTS = 12
POSITIVE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3

Flows = dict[str, dict[str, dict[str, float]]]


class Snapshots:
    """It owns the memory of the kernel's `loop_snapshots`."""

    def __init__(self, scenario: Scenario, kernel: Any) -> None:
        self._scenario, self._kernel = scenario, kernel
        cycle = min(math.tau / scenario.plant_step, scenario.sample_count)
        spacing = max(int(cycle / SNAPSHOTS), 1)
        count = min(SNAPSHOTS, scenario.sample_count)
        self._given = np.zeros((count, kernel.circuit.columns + 2))
        self._numbers = ffi.new("int[]", count)
        first = scenario.sample_count - 1 - (count - 1) * spacing
        kernel.snapshots = (first, spacing, count, 0, numbers(self._given), self._numbers)

    def flows(self, topologies: Topologies) -> Flows:
        """Return nothing if the run ended early, or just after a switching."""
        taken = list(self._numbers[0 : self._kernel.snapshots.taken])
        if len(taken) < len(self._given) or taken.count(taken[-1]) < 3:
            return {}
        tables = topologies.tables(taken[-1])
        known = self._given[-taken.count(taken[-1]) :, :-2].T.copy()
        known[:SOURCE] *= tables.per_sample
        return flows_from_waves(
            self._scenario, tables.space.network, lambda x: probed(tables.space, x, known)
        )


def flows_from_waves(
    scenario: Scenario, network: Network, waves_of: Callable[[list[Probe]], Reals]
) -> Flows:
    """`waves_of` returns [probe][phase][time], at some evenly spaced times within a cycle."""

    def figures(meters: list[Meter]) -> Iterator[dict[str, float]]:
        probes = list(dict.fromkeys(probe for x in meters for probe in x.probes))
        places = {probe: n for n, probe in enumerate(probes)}
        waves = waves_of(probes)
        # A bus has only the first.
        voltages, currents = (waves[[places[x.probes[n]] for x in meters]] for n in (0, -1))
        live = np.abs(voltages).max(axis=(1, 2), keepdims=True) > 1e-6
        fits = _fits(np.where(live, voltages, currents))
        v, i = ((x @ fits)[..., 0] for x in (voltages, currents))
        powers, highest = (v * i.conj()).mean(axis=1).tolist(), np.abs(i).max(axis=1).tolist()
        positives, sizes = np.abs(v @ POSITIVE).tolist(), np.abs(v).tolist()
        for n, meter in enumerate(meters):
            if meter.element:
                yield _branch_figures(powers[n], highest[n])
            else:
                yield _bus_figures(positives[n], sizes[n])

    return flows_of(scenario, network, figures)


def flows_of(
    scenario: Scenario,
    network: Network,
    figures_of: Callable[[list[Meter]], Iterable[dict[str, float]]],
) -> Flows:
    """The `buses` have the positive sequence, each phase, and the lowest and highest of those.

    The `branches` have the power at their `from` end, and the highest phase's current. An
    inverter's power is what it gives to its bus, and the `grid`'s what the site gives to it.
    """
    places = scenario.layout.site.places
    meters = [x._replace(scale=None) for x in meters_of(scenario) if x.element != BREAKER]
    meters.append(Meter(GRID, scenario.grid_bus, BREAKER))
    meters += [Meter(LOAD, scenario.bus, LOAD)] * bool(network.load)
    units = [Meter(x, places[n].bus, unit_name(n), -1) for n, x in enumerate(scenario.unit_names)]
    figures = dict(zip(meters + units, figures_of(meters + units), strict=True))
    branches = {x.name: figures[x] for x in meters if x.element}
    names = [GRID, *(x.name for x in scenario.breakers)]
    for name, phases in zip(names, network.breakers, strict=True):
        branches[name]["closed"] = bool(phases)
    return {
        "buses": {x.name: figures[x] for x in meters if not x.element},
        "grid": {"source": branches.pop(GRID)},
        "branches": branches,
        "inverters": {x.name: figures[x] for x in units},
    }


def balanced_figures(voltage: complex, current: complex | None) -> dict[str, float]:
    """Return those of a bus, or with a `current` of a branch, from their positive sequences."""
    if current is None:
        return _bus_figures(abs(voltage), [abs(voltage)] * len(PHASES))
    return _branch_figures(voltage * current.conjugate(), abs(current))


def _bus_figures(positive: float, sizes: list[float]) -> dict[str, float]:
    whole = {"v_pos": positive, "v_min": min(sizes), "v_max": max(sizes)}
    return whole | {f"v_{phase}_rms": x for phase, x in zip(PHASES, sizes, strict=True)}


def _branch_figures(power: complex, highest: float) -> dict[str, float]:
    return {"p": power.real, "q": power.imag, "i_max": highest}


def _fits(references: Reals) -> Complexes:
    """For each three phases, return the column that fits a sine of their frequency to any wave."""
    middle = references[..., 1:-1]
    neighbours = np.sum((references[..., 2:] + references[..., :-2]) * middle, axis=(1, 2))
    cosines = neighbours / (2 * np.sum(middle**2, axis=(1, 2)) + 1e-30)
    angles = np.outer(np.arccos(np.clip(cosines, -0.9, 1 - 1e-6)), np.arange(references.shape[2]))
    parts = np.linalg.pinv(np.stack([np.cos(angles), -np.sin(angles)], axis=2))
    return np.asarray(parts[:, 0] + 1j * parts[:, 1])[..., None]
