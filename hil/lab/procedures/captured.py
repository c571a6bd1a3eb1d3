"""A recorder's capture of a procedure, which supplies the signals that are too fast for polls."""

import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.core import interrupts
from hil.core.errors import InputError
from hil.core.files.checksums import InputFile
from hil.lab.procedures import waveforms
from hil.lab.procedures.judging import sampled_at
from hil.lab.procedures.lab import Lab
from hil.lab.procedures.trips import Span
from hil.results.alignment import Waves, offsets_s
from hil.results.captures import MAX_ROWS, Captured, with_captured_signals
from hil.results.checks.findings import Findings
from hil.results.checks.results import Evidence, Outcome, outcomes_of, windows_of
from hil.results.findings import Finding
from hil.results.provenance import provenance_of
from hil.results.trace import Trace
from hil.scenarios.checks import OF_A_SPECTRUM, Check
from hil.scenarios.scenario import Scenario
from hil.scenarios.source import Capture
from hil.simulation.stepping.windows import UNSEEN, Seen, Window
from hil.studies.runs.runner import run

MEASURABLE = re.compile(r"(e|v|i|ig)_(mag|[abc](_rms)?)|p|q|gates|vdc|frequency_hz")
BESIDE = (".dat", ".hdr", ".inf", ".tdms_index", ".tmp", ".part")  # of the file to read
LEAST_PER_CYCLE, FOR_HARMONICS = 60, 102  # samples
PLACING_ROWS, QUIET_S = 200_000, 0.5
EVENT, FLOWING, PLACED_TO_S = 0.05, 0.1, 0.002


def can_be_captured(check: Check) -> bool:
    return check.inverter in (None, "main") and all(map(MEASURABLE.fullmatch, check.signals))


class Awaited:
    """A capture that is to come. With `any_ending`, its file is named without one."""

    def __init__(self, capture: Capture, any_ending: bool = False) -> None:
        self.capture, self._any_ending = capture, any_ending
        self.name = capture.file + ".*" * any_ending
        self._before = self.files()

    def files(self) -> dict[Path, tuple[int, int]]:
        """Return the size and the time of each file of that name, with any ending."""
        path, found = Path(self.capture.file), {}
        stem = path.name if self._any_ending else path.stem
        try:
            for file in (x for x in path.parent.iterdir() if x.stem == stem):
                found[file] = file.stat().st_size, file.stat().st_mtime_ns
        except OSError:
            return {}
        return found

    def arrived(self, reuse: bool) -> Path | None:
        """A file from before the procedure shows nothing of it."""
        files = {
            x: stamp for x, stamp in self.files().items() if reuse or stamp != self._before.get(x)
        }
        if self._any_ending:
            named = [x for x in files if x.suffix.lower() not in BESIDE]
            return max(named, key=lambda x: files[x][1], default=None)
        return path if (path := Path(self.capture.file)) in files else None


class Placed(NamedTuple):
    """`time_s` is the scenario's. It is `exact` if the user or a step of the voltage set it."""

    captured: Captured
    time_s: Reals
    signals: waveforms.Signals
    rate_hz: float
    exact: bool
    model: Trace

    def seen(self, window: Window) -> Seen:
        """Each sample is the nearest one of the capture, so that no peak is smoothed."""
        first, count = window.samples.start, len(window.samples)
        if count > 2 * len(self.time_s):
            return UNSEEN
        wanted = np.arange(first, first + count) / self.rate_hz
        rows = np.interp(wanted, self.time_s, np.arange(len(self.time_s))).round().astype(int)
        there = np.abs(self.time_s[rows] - wanted) <= 1 / self.rate_hz
        values = np.where(there, self.signals[window.signal][rows], np.nan)
        if np.isnan(values).all():
            return UNSEEN
        low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
        whole = not np.isnan(values).any()
        return Seen(
            whole, float(values[low]), first + low, float(values[high]), first + high, values
        )


class Captures:
    """Make it before the procedure. `collect` waits for the files, once all is safe."""

    def __init__(self, scenario: Scenario, lab: Lab, awaited: list[Awaited]) -> None:
        self._scenario, self._lab, self._awaited = scenario, lab, awaited
        self._placed: list[Placed] = []
        for x in awaited if not lab.reuse_captures else ():
            lab.say(f"Record this procedure from before its first event, and save it as {x.name}.")

    def collect(self, polls: Trace, findings: Findings) -> None:
        deadline = time.perf_counter() + self._lab.capture_wait_s
        for awaited in self._awaited:
            try:
                self._placed.append(self._wait_for(awaited, deadline, polls, findings.notes))
            except InputError as error:
                findings.found.append(Finding(kind="unseen", detail=str(error)))

    def _wait_for(
        self, awaited: Awaited, deadline: float, polls: Trace, notes: list[str]
    ) -> Placed:
        """A file that cannot be used may still be replaced."""
        lab, tried, said = self._lab, None, ""
        problem = (
            f"No new capture came as {awaited.name}. One from before the procedure counts only "
            "with --reuse-captures."
        )
        while True:
            late, files = time.perf_counter() >= deadline, awaited.files()
            interrupts.sleep(QUIET_S)
            lab.heed_a_stop()
            if (file := awaited.arrived(lab.reuse_captures)) and tried != files == awaited.files():
                try:
                    placed = self._place(awaited.capture, file, polls, notes)
                except InputError as error:
                    problem, tried = str(error), files
                else:
                    if not awaited.arrived(reuse=False):
                        notes.append(f"{file} is from before this procedure.")
                    return placed
            if late:
                raise InputError(problem)
            if said != (said := problem if tried else f"Waiting for {awaited.name}."):
                lab.say(said)

    def _place(self, capture: Capture, file: Path, polls: Trace, notes: list[str]) -> Placed:
        given, hz = self._scenario, self._scenario.ratings.frequency_hz
        capture = capture.model_copy(update={"file": str(file)})
        rows = (MAX_ROWS / 2 if capture.check else PLACING_ROWS) / given.duration_s
        scenario = given.changed(
            record_rate_hz=min(given.plant_rate_hz, max(rows, 16 * hz)),
            signals=list(dict.fromkeys([*given.signals, "v_mag"])),
            captures=[capture],
        )
        scenario = with_captured_signals(scenario)
        captured = Captured(scenario, capture, scenario.columns)
        rate_hz = 1 / max(float(np.median(np.diff(captured.time_s, append=np.inf))), 1e-12)
        if rate_hz < LEAST_PER_CYCLE * hz:
            raise InputError(
                f"{file} has {rate_hz:.4g} samples a second. Record at least "
                f"{LEAST_PER_CYCLE * hz:g}."
            )
        named = [*scenario.signals, *scenario.named_signals]
        modelled = scenario.changed(captures=[], checks=[], signals=list(dict.fromkeys(named)))
        model = run(modelled, controller=self._lab.controller).trace
        channels = {x.signal: x.values for x in captured.channels}
        signals = waveforms.with_derived(channels, round(rate_hz / hz))
        offset_s, exact = _offset_s(captured, signals, model, hz)
        time_s = captured.time_s + offset_s
        _refuse_another_test(file, time_s, signals, model)
        notes.append(f"Time 0 of {file} is at {offset_s:.6f} s. It has supplied the fast signals.")
        # A spectrum needs the frequency only to find the fundamental, for which the polls will do.
        slow = {"grid_frequency_hz": np.interp(time_s, model["time_s"], model["grid_frequency_hz"])}
        if "frequency_hz" in polls.columns and (known := ~np.isnan(polls["frequency_hz"])).any():
            slow["frequency_hz"] = np.interp(
                time_s, polls["time_s"][known], polls["frequency_hz"][known]
            )
        return Placed(captured, time_s, slow | signals, rate_hz, exact, model)

    def judge(self, check: Check, findings: Findings) -> list[Outcome]:
        """The first capture counts that can measure it."""
        problem = "no capture came"
        for placed in self._placed:
            scenario = sampled_at(self._scenario, placed.rate_hz)
            if problem := _lack(scenario, check, placed):
                continue
            seen = {window: placed.seen(window) for window in windows_of(scenario, check)}
            slips = self._slips(placed) if check.kind == "pole_slips" else None
            evidence = Evidence(seen, [], {} if slips is None else {"main": slips})
            outcomes = list(outcomes_of(scenario, check, evidence))
            findings.spectra += [x for x in evidence.spectra.values() if x]
            whole = all(x.whole for x in seen.values()) and (
                check.kind != "pole_slips" or slips is not None
            )
            if whole or any(x.value is not None for x in outcomes):
                return outcomes
            problem = "the capture does not cover its whole window"
        findings.notes.append(f'The check "{check.label}" could not be judged: {problem}.')
        scenario = self._scenario
        nothing = Evidence(dict.fromkeys(windows_of(scenario, check), UNSEEN), [], {})
        return list(outcomes_of(scenario, check, nothing))

    def _slips(self, placed: Placed) -> int | None:
        """The capture must hold all the events, and a second after them."""
        scenario, time_s = self._scenario, placed.time_s
        first_s = min((x.time_s for x in scenario.events), default=0)
        last_s = max((x.time_s + x.ramp_s + 1 for x in scenario.events), default=np.inf)
        if time_s[0] > first_s or time_s[-1] < min(last_s, scenario.duration_s) - 0.01:
            return None
        inside = (time_s >= 0) & (time_s <= scenario.duration_s)
        signals = {name: x[inside] for name, x in placed.signals.items()}
        cycle = round(placed.rate_hz / scenario.ratings.frequency_hz)
        return waveforms.pole_slips(scenario, time_s[inside], signals, cycle)

    def narrowed(self, check: Check, span: Span) -> Span:
        """Return a trip's span, or the part of it in which a capture's current has ceased."""
        for x in self._placed:
            name = next((name for name in ("gates", "i_mag", "ig_mag") if name in x.signals), None)
            taken_s = x.time_s - check.from_s
            if not (name and x.exact and taken_s[0] < 0 and taken_s[-1] > span[1] + PLACED_TO_S):
                continue
            on = ~(x.signals[name] <= FLOWING) & (taken_s <= span[1] + PLACED_TO_S)
            if on.any() and span[0] <= (last_s := float(taken_s[on][-1])) <= span[1]:
                return max(span[0], last_s - PLACED_TO_S), min(span[1], last_s + PLACED_TO_S)
        return span

    def compare(self, findings: Findings) -> None:
        """Hold the model against each capture that is a check of its own."""
        for placed in self._placed:
            if placed.captured.given.check:
                placed.captured.compare(placed.model, findings)

    def in_place_of(self, files: list[InputFile]) -> list[InputFile]:
        """Return a result's files, with the captures as they were read."""
        used = self._scenario.changed(captures=[x.captured.given for x in self._placed])
        read = provenance_of([used], None).files if self._placed else []
        return [
            *(x for x in files if x.role != "capture"),
            *(x for x in read if x.role == "capture"),
        ]


def _voltage(signals: waveforms.Signals) -> str | None:
    return next((name for name in ("v_mag", "e_mag") if name in signals), None)


def _offset_s(
    captured: Captured, signals: waveforms.Signals, model: Trace, hz: float
) -> tuple[float, bool]:
    """The waves themselves cannot place it, for a real event comes at any instant of a cycle."""
    if captured.offset_s is not None:
        return captured.offset_s, True
    if not (voltage := _voltage(signals)):
        raise InputError(
            f"{captured.given.file} cannot be placed in time, for it lacks the voltages v_a to "
            "v_c, or e_a to e_c. Name its channels so, or give its offset_s."
        )
    stepped = bool(np.ptp(model["grid_voltage"]) > EVENT)
    names = [voltage, *(x for x in ("p", "i_mag") if x in signals and not stepped)]
    theirs = Waves(captured.time_s, np.array([signals[x] for x in names]))
    ours = Waves(model["time_s"], np.array([model[x] for x in names]))
    return offsets_s(theirs, ours, hz)[0], stepped


def _refuse_another_test(
    file: Path, time_s: Reals, signals: waveforms.Signals, model: Trace
) -> None:
    if not (name := _voltage(signals)):
        return
    ours = np.interp(time_s, model["time_s"], model[name], left=np.nan, right=np.nan)
    change = np.abs(ours - model[name][0])
    during = (change > EVENT) & ~np.isnan(signals[name])
    if during.any():
        error = float(np.median(np.abs(signals[name] - ours)[during]))
        if error > min(0.1, np.median(change[during]) / 2):
            raise InputError(
                f"{file} does not show this procedure: during its events, {name} is {error:.2g} pu "
                "from the model's. Check the file, its channels and their scales."
            )


def _lack(scenario: Scenario, check: Check, placed: Placed) -> str:
    needed = {window.signal for window in windows_of(scenario, check)}
    polled = {"frequency_hz"} - {x.signal for x in placed.captured.channels}
    if lacking := sorted(needed - placed.signals.keys() | polled & set(check.signals)):
        return f"the capture has neither {lacking[0]} nor the phases that it follows from"
    per_cycle = placed.rate_hz / scenario.ratings.frequency_hz
    if check.kind in ("thd", *OF_A_SPECTRUM) and per_cycle < FOR_HARMONICS:
        return f"it needs {FOR_HARMONICS} samples in each cycle"
    return ""
