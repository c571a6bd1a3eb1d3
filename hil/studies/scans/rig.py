"""The runs of a scan: the unit behind a line of the scan's choosing, on a source with tones."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Complexes, Reals
from hil.core import interrupts
from hil.core.errors import BenchError, InputError, NoSteadyStateError
from hil.core.signals import of_inverter
from hil.scenarios.events import DISTORTING_KEYS
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_signals import SOURCE, meters_of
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
from plant.layout import BREAKER, LINE

LOOK_S = 0.5  # for so long the unit is watched before any tone
SWINGING = 0.01  # a current that swings by more, and not at a harmonic, is not at rest
# A current that ripples and drifts by less is constant, so that no second run needs to show it.
RIPPLE, DRIFT = 5e-5, 5e-6
RUNAWAY = 40  # times the tones' amplitude
# The times and sizes of a change of a set point. One pulse would not excite a swing whose period is
# the pulse's length.
NUDGE = ((0, 0.01), (0.0073, 0.005), (0.02, 0))
SHRUNK, LONGEST_SPAN_S = 0.8, 16.0  # to this share a swing must shrink, in at most this time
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
        if scenario.has_site:
            _refuse_what_the_scan_cannot_see(scenario)
            kept |= {"grid": {"bus": scenario.grid_bus}, "load": scenario.load}
        unused = {"grid_angle_deg", *DISTORTING_KEYS}
        balanced = scenario.initial.model_dump(exclude=unused, exclude_unset=True)
        self._scenario = Scenario.model_validate(kept | {"initial": balanced})
        if scenario.has_site:
            self._scenario = self._scenario.changed(signals=[f"{SOURCE}.i_abc"])
        system = build_system(self._scenario.changed(line=scenario.line), plant, controller)
        scenario = system.scenario  # a user's controller may have set the sample rate
        self.plant, self.notes, self.built = system.plant, system.notes, built_code(system)
        self._order = system.order if isinstance(system, ModelSystem) else None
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

    @property
    def has_several_inverters(self) -> bool:
        return bool(self._scenario.inverters)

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

    def stir(self, line: complex, source: float, tones: Tones) -> None:
        """Nudge each inverter differently. Raise Unsteady if they then swing against each other.

        Between inverters that are alike, the tones neither excite such a swing nor show it. It must
        be seen to shrink, so the run is made longer until it does.
        """
        units, span = self._scenario.units, max(tones.period, self._look)
        events = [
            {"time_s": LOOK_S + after_s, "inverter": x.name, "p_ref": x.p_ref + y * math.cos(2 * n)}
            for n, x in enumerate(units)
            for after_s, y in NUDGE
        ]
        while True:
            with _Run(self, line, source, self._look + 3 * span, events=events) as run:
                quiet = run.currents(self._look)
                middle, late = (run.currents(self._look + n * span, span) for n in (2, 3))
            for last in late:
                self._point(line, source, last[-self._look :])
            least = np.maximum(SHRUNK * middle.std(axis=1), 3 * quiet.std(axis=1))
            if np.all(late.std(axis=1) < np.maximum(least, DRIFT)):
                return
            if (span := 4 * span) > LONGEST_SPAN_S * self.rate_hz:
                raise Unsteady("keeps swinging after it is disturbed")

    def growing_mode(self, line: complex, source: float) -> complex | None:
        """Return the fastest mode that grows, where the bench can linearise every controller."""
        changes = {"line": {"r": line.real, "l": line.imag}, "initial": {"grid_voltage": source}}
        with suppress(InputError, NoSteadyStateError):
            system = build_system(self._scenario.changed(**changes), self.plant, self._controller)
            if not system.black_box:
                linear = system.linearise(system.timeline.initial)
                if linear.growth_rate > 0:
                    return complex(max(linear.modes[0], key=lambda mode: mode.real))
        return None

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


def _refuse_what_the_scan_cannot_see(scenario: Scenario) -> None:
    islands = scenario.compiled.networks[0].islands(scenario.layout.site)
    if apart := [name for name, x in zip(scenario.unit_names, islands, strict=True) if x]:
        raise InputError(
            f"{scenario.name}: no closed path leads from the grid to the inverter {apart[0]}, so a "
            "scan would say nothing of it. Close a breaker, or take that inverter out."
        )
    if not any(meter.element == BREAKER for meter in meters_of(scenario)):
        raise InputError(
            f"{scenario.name}: a scan measures {SOURCE}.i_abc, the current into the grid, but an "
            f"element or an inverter is named {SOURCE}. Rename it."
        )


class _Run(ExitStack):
    """One run of so many samples, from its run-in on."""

    def __init__(
        self,
        rig: Rig,
        line: complex,
        source: float,
        samples: int,
        table: Complexes | None = None,
        events: Sequence[dict[str, Any]] = (),
    ) -> None:
        super().__init__()
        self._rig, self._table, self._samples = rig, table, range(samples)
        try:
            self._scenario = rig._scenario.changed(
                duration_s=samples / rig.rate_hz,
                line={"r": line.real, "l": line.imag},
                initial={"grid_voltage": source},
                events=events,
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
        # Each inverter's own current is needed where they are stirred, or are all of the unit.
        site = self._scenario.has_site
        own = [] if site and not self._scenario.events else [of_inverter(x, "ig") for x in names]
        self._currents = [
            [Window(f"{name}_{phase}", self._samples, True) for phase in "abc"[: 2 + site]]
            for name in own or [f"{SOURCE}.i"]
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
        shares = (1.0,) if self._scenario.has_site else self._scenario.layout.shares
        return np.asarray(np.dot(shares, self.currents(end, count)))

    def currents(self, end: int, count: int | None = None) -> Complexes:
        """Return each of those that are measured."""
        self._step(end)
        seen, first = self._engine.seen(), end - (count or end)
        if any(seen[gates].low < 1 for gates in self._gates if gates in seen):
            raise Unsteady("trips, or does not start")
        kept = [[seen[window].kept[first:end] for window in phases] for phases in self._currents]
        a, b, *third = np.swapaxes(kept, 0, 1)
        if third:  # a grounded site may have a zero sequence, which the tones do not drive
            zero = (a + b + third[0]) / 3
            a, b = a - zero, b - zero
        turns = np.arange(first, end) * (self._rig.frame_hz / self._rig.rate_hz) % 1
        return np.asarray((a + 1j * (a + 2 * b) / math.sqrt(3)) * np.exp(-2j * np.pi * turns))
