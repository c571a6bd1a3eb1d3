"""The kernel's `loop_model`, with the memory that it works in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Complexes
from controller.configure import Fields, phase_of, vector
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_signals import Meter
from hil.simulation.analysis.model_loop import ModelLoop
from hil.simulation.systems.first_state import angle_fields
from plant.balanced import Balanced
from plant.model import Models

TOLERANCE = 3e-5
LONGEST_STEP_S = 0.05


class ModelKernel:
    """`before` has the network's unknowns just before each switching.

    If the inverter is `alone`, its model holds the line. `row` names the columns of the loop's row.
    """

    def __init__(
        self,
        scenario: Scenario,
        models: Models,
        network: Balanced,
        alone: bool,
        row: Sequence[str],
    ) -> None:
        self._scenario, self._models, self._network = scenario, models, network
        self._held: list[Any] = [models]
        count, size = len(scenario.units), len(network.unknowns)
        self._length = -(-(count * models.size + 2 * size) // 4) * 4
        self.kernel = kernel = ffi.new("loop_model *")
        pace = (models.order > 2) / (lib.plant_follow_first_stage() * scenario.plant_step)
        self.before = np.zeros((len(scenario.compiled.networks), size), complex)
        cells = self._add_topologies(pace)
        ports = zip(
            *(x.tolist() for x in (network.nodes, network.turns, network.weights)), strict=True
        )
        kernel.fleet = {
            "order": models.order,
            "count": count,
            "size": models.size,
            "length": self._length,
            "models": models.kernel,
            "ports": self._new("plant_port[]", list(ports)),
            "network": kernel.topologies[0].network,
            "sudden": self._new("plant_block[]", cells),
        }
        kernel.solver.factors, factors = (self._new("plant_block[]", cells) for _ in range(2))
        tangents, history = self._new("plant_tangent[]", count), self._new("plant_vec[]", size)
        kernel.follower = {
            "h": scenario.plant_step,
            "tangents": tangents,
            "factors": factors,
            "history": history,
        }
        kernel.now, kernel.ahead, kernel.peeked = (
            (
                self._new("double[]", self._length),
                self._new("plant_point[]", count),
                self._new("plant_vec[]", size),
            )
            for _ in range(3)
        )
        kernel.row = self._new("double[]", max(len(row), lib.LOOP_SIGNALS))
        kernel.has_network, kernel.line = not alone, vector(scenario.line.impedance)
        self._add_probes(row)

    def _new(self, kind: str, given: Any) -> Any:
        self._held.append(ffi.new(kind, given))
        return self._held[-1]

    def _add_topologies(self, pace: float) -> int:
        """Return how many cells the largest has."""
        site, size = self._scenario.layout.site, len(self._network.unknowns)
        room = {"places": self._new("int[]", size), "work": self._new("plant_vec[]", size)}
        made, schedule = {}, self._scenario.compiled.networks
        for network in dict.fromkeys(schedule):
            stepped = self._network.stepped(network, self._models.impedances, pace)
            self._held.append(stepped)
            fields = stepped.fields | {"sparsity": stepped.sparsity.fields | room}
            made[network] = (
                self._new("plant_balanced *", fields),
                self._new("int[]", network.islands(site)),
            )
        before = ffi.from_buffer("plant_vec[]", self.before)
        topologies = [(*made[x], before + n * size) for n, x in enumerate(schedule)]
        self.kernel.topologies = self._new("loop_topology[]", topologies)
        return int(max(x.sparsity.cells for x, _ in made.values()))

    def _add_probes(self, row: Sequence[str]) -> None:
        kernel, scenario, probes = self.kernel, self._scenario, []
        terms: list[tuple[int, Fields]] = []
        meters = [(row.index(x.columns[0]), x) for x in scenario.compiled.setup.meters]
        if "v_mag" in row:
            kernel.shows_source = True
            meters.append((lib.SIGNAL_V_MAG, Meter("", scenario.bus)))
        for column, meter in meters:
            first = len(terms)
            if meter.element:
                terms += [(n, vector(x)) for n, x in self._network.into(meter.element, meter.bus)]
            probes.append((column, self._network.unknowns[meter.bus], first, len(terms)))
        kernel.probes, kernel.probe_count = self._new("loop_model_probe[]", probes), len(probes)
        kernel.terms = self._new("loop_model_term[]", terms)

    def start(self, rest: ModelLoop, lead: float, sampled: bool) -> Any:
        """Take up a steady state, with the source at an angle. Return the `loop_system`."""
        kernel, scenario, fleet = self.kernel, self._scenario, ffi.addressof(self.kernel, "fleet")
        state = np.concatenate([rest.values.ravel(), rest.z.view(float)])
        ffi.memmove(kernel.now.x, state, state.nbytes)
        kernel.lead, kernel.shown_x = lead, self._new("double[]", self._length)
        if sampled:
            starts = zip(*rest.values[:, :2].T.tolist(), rest.offsets.tolist(), strict=True)
            each = [self._oscillator(n, x + lead, *others) for n, (x, *others) in enumerate(starts)]
            kernel.oscillators = self._new("loop_oscillator[]", each)
            return lib.loop_model_sampled(kernel)
        solver, kept = kernel.solver, lib.plant_solver_kept(fleet)
        solver.tolerance, solver.angle = TOLERANCE, scenario.plant_step
        solver.longest = scenario.sample_at(LONGEST_STEP_S)
        solver.kept, kernel.spare = self._new("double[]", kept), self._new("double[]", kept)
        solver.room = self._new("double[]", lib.plant_solver_room(fleet))
        kernel.fitted_x = self._new("double[]", self._length)
        kernel.anchors = self._new("plant_anchor[]", len(scenario.units))
        return lib.loop_model_continuous(kernel)

    def _oscillator(self, n: int, delta: float, e_ref: float, omega_offset: float) -> Fields:
        setup = self._scenario.compiled.setup
        return {
            "gains": setup.gains[n].fields["oscillator"],
            "state": (phase_of(delta), e_ref - 1, omega_offset),
            "angle": angle_fields(self._scenario, delta),
            "parts": setup.parts[n],
        }

    @property
    def last(self) -> tuple[list[complex], Complexes]:
        """The network's unknowns, and each inverter's ig, at the end of the run."""
        kernel, count = self.kernel, len(self._scenario.units)
        z = kernel.now.z
        if kernel.oscillators:
            z = lib.plant_fleet_unknowns(ffi.addressof(kernel, "fleet"), kernel.now.x)
        currents = [complex(x.ig.re, x.ig.im) for x in kernel.now.points[0:count]]
        return np.frombuffer(ffi.buffer(z, self.before[0].nbytes), complex).tolist(), np.array(
            currents
        )
