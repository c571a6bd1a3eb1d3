"""The runs of a scan: the unit behind a line of the scan's choosing, on a source with tones."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Complexes, Reals
from hil.core import interrupts
from hil.core.errors import BenchError, InputError, NoSteadyStateError
from hil.core.signals import of_inverter
from hil.scenarios.events import DISTORTING_KEYS
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.stepping.engine import Engine
from hil.simulation.stepping.windows import Window
from hil.simulation.systems.choice import build_system
from hil.simulation.systems.model_system import ModelSystem
from hil.simulation.systems.sampled_system import SampledSystem
from hil.studies.runs.isolation import built_code
from hil.studies.runs.session import step_in_blocks
from hil.studies.scans import dq
from hil.studies.scans.response import TOP, Response, estimate
from hil.studies.scans.tones import Tones
from plant.elements.filter import Parts
from plant.frequency_response import FrequencyResponse
from plant.layout import LINE

LOOK_S = 0.5  # for so long the unit is watched before any tone
SWINGING = 0.01  # a current that swings by more, and not at a harmonic, is not at rest
# A current that ripples and drifts by less is constant, so that no second run needs to show it.
RIPPLE, DRIFT = 5e-5, 5e-6
RUNAWAY = 40  # times the tones' amplitude
FILTER_DAMPING = 0.02
LEFT_OUT = {"events", "profiles", "captures", "checks", "grid", "load", "line", "signals"}
LEFT_OUT |= {"record_rate_hz"}


class Unsteady(BenchError):
    """The unit does not rest on this line and source. The message completes "The unit …"."""


@dataclass(frozen=True)
class Point:
    """An operating point, in the frame of a `source` behind a `line` of r + jl."""

    line: complex
    source: float
    current: complex
    omega: float
    ripple: float  # the RMS of all else in the current: harmonics and noise

    @property
    def voltage(self) -> complex:
        """At the terminals."""
        return self.source + complex(self.line.real, self.omega * self.line.imag) * self.current

    def source_behind(self, impedance: complex) -> float:
        """Return the size of the source that gives the same point behind another impedance."""
        return abs(self.voltage - impedance * self.current)


class Rig:
    """Building one checks the input. `alive` is called whenever the controller has answered."""

    def __init__(
        self,
        scenario: Scenario,
        plant: str,
        controller: ControllerLike,
        alive: Callable[[], None] = lambda: None,
    ) -> None:
        stopped = any(unit.state != "running" for unit in scenario.units)
        if stopped or scenario.initial.breaker == "open" or not scenario.initial.grid_voltage:
            raise InputError(
                f"{scenario.name}: a scan needs running inverters on a live grid. In [initial], "
                'set state = "running", breaker = "closed" and a grid_voltage above 0.'
            )
        kept = {key: getattr(scenario, key) for key in scenario.model_fields_set - LEFT_OUT}
        unused = {"grid_angle_deg", *DISTORTING_KEYS}
        balanced = scenario.initial.model_dump(exclude=unused, exclude_unset=True)
        self._scenario = Scenario.model_validate(kept | {"initial": balanced})
        system = build_system(self._scenario.changed(line=scenario.line), plant, controller)
        scenario = system.scenario  # a user's controller may have set the sample rate
        self.plant, self.notes, self.built = system.plant, system.notes, built_code(system)
        self._order = system.model.order if isinstance(system, ModelSystem) else None
        self._controller, self._alive = controller, alive
        self.rate_hz, self.rated_hz = (
            scenario.plant_rate_hz,
            scenario.ratings.frequency_hz,
        )
        self.frame_hz = scenario.initial.grid_frequency_hz or self.rated_hz
        self.top_hz = TOP * self.rate_hz
        self._look = scenario.sample_at(LOOK_S)
        self._passive: dict[tuple[complex, bytes], Complexes] = {}

    @property
    def has_line_dynamics(self) -> bool:
        """The 2-state model takes a line as algebra, so it can be scanned only without one."""
        return self._order != 2

    def line_matrices(self, line: complex, frequencies_hz: Reals) -> Complexes:
        return dq.of_phases(
            lambda hz: np.asarray(line.real + 1j * line.imag * hz / self.rated_hz, complex),
            frequencies_hz,
            self.frame_hz,
        )

    def rest(self, line: complex, source: float) -> Point:
        """Return where the unit comes to rest."""
        with _Run(self, line, source, self._look) as run:
            return self._point(line, source, run.current(self._look))

    def respond(self, line: complex, source: float, tones: Tones) -> tuple[Point, Response]:
        """Return the operating point, and G in ΔI = −G·ΔV of the source."""
        ends, count = tones.ends(self._look), tones.repeats * tones.period
        with _Run(self, line, source, ends[-1], tones.table(self._look)) as run:
            quiet = run.current(self._look)
            point, periods = self._point(line, source, quiet), []
            for end in ends:
                periods.append(run.current(end, count))
                if np.std(periods[-1]) > RUNAWAY * tones.amplitude + 2 * np.std(quiet):
                    raise Unsteady("swings up when it is disturbed")
        first, second = np.array_split(quiet, 2)
        if np.std(quiet) < RIPPLE and abs(first.mean() - second.mean()) < DRIFT:
            change = np.array(periods) - quiet.mean()
        else:
            with _Run(self, line, source, ends[-1]) as run:
                undisturbed = np.array([run.current(end, count) for end in ends])
            if abs(undisturbed[-1].mean() - point.current) > 2 * SWINGING:
                raise Unsteady("swings or drifts by itself")
            change = np.array(periods) - undisturbed
        response = estimate(tones.answers(change), self.rate_hz, tones.repeats > 1)
        beyond_hz = self.top_hz * 1.01 ** np.arange(1, 400)
        return point, response.continued(beyond_hz, self.filter_response(line, beyond_hz))

    def shake(self, line: complex, source: float, tones: Tones) -> None:
        """Disturb the unit briefly. Raise Unsteady if the disturbance then grows."""
        burst = replace(tones, period=self._look // 8 * 2, repeats=1)
        table = burst.table(self._look)[: self._look + burst.period]
        with _Run(self, line, source, len(table) + 3 * tones.period, table) as run:
            quiet = run.current(self._look)
            self._point(line, source, quiet)
            early, _, late = (
                np.std(run.current(len(table) + n * tones.period, tones.period)) for n in (1, 2, 3)
            )
        if late > max(early, 3 * np.std(quiet), tones.amplitude / 10):
            raise Unsteady("swings up when it is disturbed")

    def filter_response(self, line: complex, frequencies_hz: Reals) -> Complexes:
        """Return G as it would be if no controller acted, with its resonances a little damped."""
        key = line, frequencies_hz.tobytes()
        if key not in self._passive:
            layout, network = self._scenario.layout, self._scenario.compiled.networks[0]
            layout = layout._replace(filters=tuple(map(self._as_modelled, layout.filters)))
            circuit = FrequencyResponse(layout.netlist(network._replace(line=line)), f"{LINE}.i")
            self._passive[key] = dq.of_phases(
                lambda hz: circuit.admittance((FILTER_DAMPING + 1j) * hz / self.rated_hz + 1e-6),
                frequencies_hz,
                self.frame_hz,
            )
        return self._passive[key]

    def _as_modelled(self, f: Parts) -> Parts:
        """A reduced model is a source behind `l_g`, which that of 2 states takes as a constant."""
        if self._order == 2:
            return Parts(0, f.r_g + f.l_g, 0, 0, 0, 0)
        return Parts(f.l_g, f.r_g, 0, 0, 0, 0) if self._order == 4 else f

    def _point(self, line: complex, source: float, current: Complexes) -> Point:
        window = np.hanning(len(current))
        mean = complex(np.average(current, weights=window))
        swings = np.abs(np.fft.fft((current - mean) * window)) / window.sum()
        hz = np.abs(np.fft.fftfreq(len(current), 1 / self.rate_hz))
        order = np.maximum(np.round(hz / self.frame_hz), 1)
        swings[np.abs(hz - order * self.frame_hz) < 2.5 / LOOK_S] = 0
        if swings.max() > SWINGING:
            raise Unsteady("swings or drifts by itself")
        return Point(line, source, mean, self.frame_hz / self.rated_hz, float(np.std(current)))


class _Run(ExitStack):
    """One run of so many samples, from its run-in on."""

    def __init__(
        self, rig: Rig, line: complex, source: float, samples: int, table: Complexes | None = None
    ) -> None:
        super().__init__()
        self._rig, self._table, self._samples = rig, table, range(samples)
        try:
            self._scenario = rig._scenario.changed(
                duration_s=samples / rig.rate_hz,
                line={"r": line.real, "l": line.imag},
                initial={"grid_voltage": source},
            )
            self._system = build_system(self._scenario, rig.plant, rig._controller)
        except InputError as error:
            raise Unsteady(f"cannot be simulated ({error})") from None

    def __enter__(self) -> "_Run":
        with ExitStack() as starting:
            starting.enter_context(interrupts.deferred())
            for controller in self._system.attached.values():
                starting.callback(controller.close)
                controller.connect()
            self._start()
            self.push(starting.pop_all())
        return self

    def _start(self) -> None:
        system, names = self._system, [unit.name for unit in self._scenario.units]
        self._currents = [
            [Window(of_inverter(name, f"ig_{phase}"), self._samples, True) for phase in "ab"]
            for name in names
        ]
        self._gates = [Window(of_inverter(name, "gates"), self._samples) for name in names]
        windows = [x for pair in self._currents for x in pair]
        self._engine = Engine(system, windows + ([] if system.is_model else self._gates), 0)
        try:
            self._engine.start()
        except NoSteadyStateError:
            raise Unsteady("has no steady state") from None
        self._step(0)
        system.hand_over()
        if self._table is not None:
            grid = self._engine.kernel.world.grid
            grid.tones = ffi.cast("plant_tones *", ffi.from_buffer(self._table))
            grid.tone_samples, system.fast_kernel = len(self._table), None
            if isinstance(system, ModelSystem):
                system.kernel.solver.longest = 0.5  # the tones are too small for it to notice

    def _step(self, until: int) -> None:
        def tend() -> None:
            self._rig._alive()
            interrupts.let_in()

        status, system = step_in_blocks(self._engine, until, tend), self._system
        for controller in system.attached.values():
            controller.raise_if_lost()
        if status == lib.LOOP_CONTROLLER_FAILED and isinstance(system, SampledSystem):
            raise Unsteady(f"fails: {system.attached[system.kernel.failed].failure()}")
        if status != lib.LOOP_OK:
            raise Unsteady("diverges")

    def current(self, end: int, count: int | None = None) -> Complexes:
        """Run up to a sample. Return the last `count` of the current, in the source's frame."""
        self._step(end)
        seen, first = self._engine.seen(), end - (count or end)
        if any(seen[gates].low < 1 for gates in self._gates if gates in seen):
            raise Unsteady("trips, or does not start")
        a, b = np.tensordot(
            self._scenario.layout.shares,
            [[seen[window].kept[first:end] for window in pair] for pair in self._currents],
            1,
        )
        turns = np.arange(first, end) * (self._rig.frame_hz / self._rig.rate_hz) % 1
        return np.asarray((a + 1j * (a + 2 * b) / math.sqrt(3)) * np.exp(-2j * np.pi * turns))
