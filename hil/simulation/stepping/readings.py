"""Any voltage or current of a site, worked out from the rows of a `Tap`.

So the loop spends no time on them, and a capture has those that nobody had asked for.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from c_kernels.arrays import Reals
from hil.scenarios.site_signals import meters_of
from hil.simulation.stepping.tap import topologies_in
from hil.simulation.systems.flows import SNAPSHOTS, Flows, flows_from_waves
from hil.simulation.systems.sampled_system import SampledSystem
from plant.coordinates import SOURCE, TO_AXES
from plant.network import Network
from plant.probes import Probe, probed
from plant.state_space import state_space
from plant.tables import ORDERS

MOST_KEPT = 64  # sets of probes, each of one network


class Readings:
    """Its methods take the circuit's columns of some rows. It gives the `signals`."""

    def __init__(self, system: SampledSystem) -> None:
        self._scenario, self._layout = system.scenario, system.layout
        self._networks: dict[tuple[int, int], Network] = {}
        self._meters = {
            column: meter
            for meter in meters_of(self._scenario)
            for column in meter.columns
            if not column.endswith(".speed")
        }
        self.signals = tuple(self._meters)
        self._weights = lru_cache(MOST_KEPT)(self._find_weights)

    def learn(self, networks: Mapping[tuple[int, int], Network]) -> None:
        self._networks |= networks

    def network(self, circuit: Reals) -> Network:
        """Return that of the last row."""
        return self._networks[int(circuit[-1, 0]), int(circuit[-1, 1])]

    def _find_weights(self, network: Network, probes: tuple[Probe, ...]) -> Reals:
        space = state_space(self._layout, network)
        weights = probed(space, probes)[..., : SOURCE + space.coordinates.states]
        weights[..., :SOURCE] *= (self._scenario.plant_step**-ORDERS).ravel()
        return weights

    def _waves(self, circuit: Reals, probes: Sequence[Probe]) -> Reals:
        """Return [probe][phase][row]."""
        waves = np.empty((len(probes), 3, len(circuit)))
        for key, rows in topologies_in(circuit):
            weights = self._weights(self._networks[key], tuple(probes))
            flat = weights.reshape(-1, weights.shape[2])
            waves[..., rows] = (flat @ circuit[rows, 2:][:, : flat.shape[1]].T).reshape(
                len(probes), 3, -1
            )
        return waves

    def values(self, circuit: Reals, signals: Sequence[str]) -> dict[str, Reals]:
        """Return some of its `signals`, as the kernel would show them."""
        meters = list(dict.fromkeys(self._meters[signal] for signal in signals))
        probes = list(dict.fromkeys(probe for meter in meters for probe in meter.probes))
        waves = dict(zip(probes, self._waves(circuit, probes), strict=True)) if probes else {}
        found: dict[str, Reals] = {}
        for meter in meters:
            v, i = waves[meter.probes[0]], waves[meter.probes[-1]]
            (v_re, v_im), (i_re, i_im) = TO_AXES[:2] @ v, TO_AXES[:2] @ i
            if meter.element:
                own = (*i, 2 / 3 * (v * i).sum(axis=0), v_im * i_re - v_re * i_im)
            else:
                own = (np.hypot(v_re, v_im), *v)
            found |= dict(zip(meter.columns, own, strict=False))
        return {signal: found[signal] for signal in signals}

    def flows(self, circuit: Reals) -> Flows:
        """Return those of the last cycle, or nothing just after a switching."""
        spacing = max(int(math.tau / self._scenario.plant_step / SNAPSHOTS), 1)
        spaced = circuit[::-spacing][:SNAPSHOTS][::-1]
        spaced = spaced[list(topologies_in(spaced))[-1][1]] if len(spaced) else spaced
        if len(spaced) < SNAPSHOTS / 2:
            return {}
        return flows_from_waves(
            self._scenario, self.network(spaced), lambda probes: self._waves(spaced, probes)
        )
