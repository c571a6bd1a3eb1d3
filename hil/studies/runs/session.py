"""One run in this process, from a scenario to its result."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from c_kernels._native import lib
from c_kernels.arrays import Reals
from hil.core import interrupts
from hil.core.errors import InputError, LinkError, NoSteadyStateError
from hil.results.captures import Captured, with_captured_signals
from hil.results.checks.findings import Findings, Judgement
from hil.results.findings import Finding
from hil.results.folder import locked
from hil.results.overlay import error_figures
from hil.results.provenance import Provenance
from hil.results.recorder import check_room, open_trace, unfinished
from hil.results.result import Result
from hil.results.soundness.judge import Judge, monitored_windows
from hil.results.soundness.start_up import judge_start_up
from hil.results.trace import Trace, TraceInMemory, TraceWriter
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.attached import ControllerLike, name_of
from hil.simulation.stepping.engine import RING_ROWS, Engine
from hil.simulation.stepping.pacer import PACED_RING_ROWS, Pacer
from hil.simulation.systems.choice import build_system
from hil.simulation.systems.reach import setting_notes
from hil.simulation.systems.sampled_system import SampledSystem
from hil.simulation.timing import Realtime
from hil.studies.runs.filing import file_away

BLOCK_S = 0.05  # how long the loop is left alone, so that Ctrl-C and progress get their turn

Progress = Callable[[float], None]


def step_in_blocks(engine: Engine, until: int, tend: Callable[[], None]) -> int:
    """Step up to a sample, and call `tend` every BLOCK_S or so. Return the `loop_status`."""
    status, block = lib.LOOP_OK, 1 if engine.system.attached else RING_ROWS
    while status == lib.LOOP_OK and (first := engine.sample) < until:
        began = time.perf_counter()
        status = engine.run(min(until, first + block))
        pace = (engine.sample - first) / (time.perf_counter() - began + 1e-9)
        block = int(max(1, min(4 * block, pace * BLOCK_S)))
        tend()
    return int(status)


class Session:
    """Building one checks the input. `execute` then does the run, once."""

    def __init__(
        self,
        scenario: Scenario,
        plant: str,
        controller: ControllerLike,
        realtime: Realtime | None = None,
        folder: Path | None = None,
        provenance: Provenance | None = None,
    ) -> None:
        scenario = with_captured_signals(scenario) if scenario.captures else scenario
        self.system = build_system(scenario, plant, controller, realtime)
        self.scenario = scenario = self.system.scenario  # with the controller's own timing
        self._controller_name, self._folder = name_of(controller), folder
        self._provenance = provenance
        self._captures = [Captured(scenario, x, self.system.columns) for x in scenario.captures]
        self.pacer = Pacer(self.system, realtime) if realtime else None
        self.listeners: list[Callable[[Reals], None]] = []  # they are given the rows as they come
        self.pause: tuple[int, Callable[[], None]] | None = None  # called before that sample
        self.findings = Findings()
        self._link_error: LinkError | None = None
        self._writer: TraceWriter | TraceInMemory | None = None
        self._began: float | None = None

    @cached_property
    def pending(self) -> Result:
        """The result that stands until there is a better one."""
        system, controller = self.system, self._controller_name
        known = {"signal_units": system.own_columns, "provenance": self._provenance}
        return unfinished(self.scenario, system.plant, controller, self._folder, **known)

    def execute(
        self,
        overwrite: bool = False,
        progress: Progress | None = None,
        keep_trace: bool = True,
        conclude: bool = True,
    ) -> Result:
        """Without `conclude`, the folder's lock, its report and its summary are the caller's."""
        self._progress = progress or (lambda share: None)
        if keep_trace:
            check_room(self.pending, self.system.columns, overwrite)
        with ExitStack() as held, ExitStack() as connected:
            for controller in self.system.attached.values():
                connected.callback(controller.close)
                controller.connect()
            self.engine = Engine(
                self.system,
                monitored_windows(self.system),
                PACED_RING_ROWS if self.pacer else RING_ROWS,
            )
            with interrupts.deferred():
                if self._folder and conclude:
                    held.enter_context(locked(self._folder, overwrite))
                writer = open_trace(self.pending, self.system.columns, overwrite)
                if keep_trace:
                    self.listeners.append(writer.append)
                    self._writer = writer
                self._began = time.perf_counter()
                try:
                    self._run()
                except BaseException as error:
                    refused = isinstance(error, InputError)
                    self._note_end(str(error) if refused else "it was interrupted")
                    raise
                finally:
                    connected.close()
                    self._note_failures_at_the_end()
                    result = self.result(writer.finish())
                    if self._folder:  # its report needs the memory
                        self.system.release()
                    result = file_away(result) if conclude else result
        if self._link_error:
            raise LinkError(str(self._link_error), result)
        return result

    def record_nothing(self) -> None:
        """Instead of `execute`: make an engine for the caller to run."""
        self.engine = Engine(self.system, monitored_windows(self.system), ring_rows=0)

    def start_unrecorded(self) -> bool:
        """Bring that engine to its first sample. Return whether it can run."""
        try:
            self.engine.start()
        except NoSteadyStateError as error:
            self.findings.found.append(Finding(kind="no_steady_state", detail=str(error)))
        return not self.findings.found

    def _run(self) -> None:
        try:
            self._progress(0)
            self.engine.start()
            status = self._step(0)
            if status == lib.LOOP_OK:
                self._forget_a_sound_start_up()
                self.system.hand_over()
                if self.pacer:
                    status = self.pacer.run(self.engine, self._tend)
                else:
                    status = self._step(self.scenario.sample_count)
            self.note_status(status)
            while (until := self.next_look()) is not None:
                self.note_status(self._step(until))
        except NoSteadyStateError as error:
            self.findings.found.append(Finding(kind="no_steady_state", detail=str(error)))
        except LinkError as error:
            self._link_error = error
            self._note_end(str(error))
        except OSError as error:
            self._note_end(f"the trace could not be written ({error.strerror})")

    def _step(self, until: int) -> int:
        if self.pause and self.pause[0] < until:
            (sample, act), self.pause = self.pause, None
            if (status := step_in_blocks(self.engine, sample, self._tend)) != lib.LOOP_OK:
                return status
            act()
        return step_in_blocks(self.engine, until, self._tend)

    def _forget_a_sound_start_up(self) -> None:
        if self._writer and self._writer.rows:
            found, _ = judge_start_up(self.system, self.engine.monitor, self.engine.seen())
            if not found:
                self._writer.clear()

    def _tend(self) -> None:
        if self._writer and len(rows := self.engine.rows.take_run_in()):
            self._writer.append(rows)
        for rows in self.engine.rows.drain():
            for listener in self.listeners:
                listener(rows)
        self.engine.monitor.save_cycles()
        self._progress(min(max(self.engine.sample, 0) / self.scenario.sample_count, 1))
        interrupts.let_in()

    def note_status(self, status: int) -> None:
        """Explain why the loop returned, if it did so early."""
        if status == lib.LOOP_DIVERGED:
            self._note_end("it diverged: a voltage or a current grew without bound")
        elif status == lib.LOOP_STOPPED:
            self._note_end("it was stopped")
        elif status == lib.LOOP_OVERRUN and self.pacer:
            value, detail = self.pacer.overrun()
            time_s = self.engine.sample / self.scenario.plant_rate_hz
            self.findings.found.append(
                Finding(kind="overrun", time_s=time_s, value=value, detail=detail)
            )
        elif status == lib.LOOP_CONTROLLER_FAILED and isinstance(self.system, SampledSystem):
            self._note_end(self.system.attached[self.system.kernel.failed].failure())
        for controller in self.system.attached.values():
            controller.raise_if_lost()

    def _note_failures_at_the_end(self) -> None:
        for n, controller in self.system.attached.items():
            if failure := controller.failure_at_the_end.rstrip("."):
                name = self.scenario.units[n].name
                self.findings.found.append(
                    Finding(kind="other", inverter=name, detail=f"{failure}.")
                )

    def _note_end(self, cause: str) -> None:
        time_s = self.engine.sample / self.scenario.plant_rate_hz
        late = self.engine.sample >= self.scenario.sample_count and "_judge" in vars(self)
        self.findings.found.append(
            Finding(kind="ended_early", time_s=time_s, in_run_out=late, detail=cause.rstrip("."))
        )

    @cached_property
    def _judge(self) -> Judge:
        """It is built when the scenario has ended, with all that must not count the run-out."""
        system, notes = self.system, self.findings.notes
        self._elapsed_s = time.perf_counter() - self._began if self._began else 0.0
        if self.pacer:
            self.pacer.conclude(notes)
        self._envelope = self.engine.envelope()
        notes += system.closing_notes(self._envelope) if self._envelope else []
        self._figures, self._flows = system.figures(), system.flows()
        for controller in system.attached.values():
            self._figures |= controller.figures()
            notes += controller.notes()
        return Judge(self.engine, self.findings)

    def end_scenario(self) -> Judge:
        """Judge what the scenario has shown, unless that has been done."""
        return self._judge

    def next_look(self) -> int | None:
        """Once the scenario has ended: return how far to step the run-out, or None at its end."""
        return self._judge.next_look()

    def _conclude(self) -> int:
        """Return how many of the scenario's samples were run."""
        while (until := self.next_look()) is not None:
            self.note_status(self.engine.run(until))
        self._judge.conclude()
        return self._judge.samples

    def judgement(self) -> Judgement:
        """Instead of `result`, for a run with no trace: only what a sweep keeps of it."""
        findings = self.findings
        verdict = findings.verdict(complete=self._conclude() == self.scenario.sample_count)
        return Judgement(verdict, findings.found, findings.outcomes)

    def result(self, trace: Trace | None) -> Result:
        """Judge the run as far as it has come. `trace` is None where none was to be recorded."""
        system, engine, findings = self.system, self.engine, self.findings
        samples, envelope = self._conclude(), self._envelope
        rate = self.scenario.plant_rate_hz
        overlays = [x for capture in self._captures for x in capture.compare(trace, findings)]
        start_up = trace.between(-math.inf, 0) if trace else ()
        if isinstance(start_up, Trace) and len(start_up):
            envelope = start_up.envelope().followed_by(envelope)
        recorded = trace is None or len(trace) - len(start_up) == self.scenario.row_count
        complete = samples == self.scenario.sample_count and recorded
        return self.pending.model_copy(
            update={
                **findings.outcome(complete),
                "notes": system.notes + setting_notes(system) + findings.notes,
                "simulated_s": samples / rate,
                "run_out_s": max(engine.sample - samples, 0) / rate,
                "run_out": self._judge.failed_run_out(),
                "elapsed_s": self._elapsed_s,
                "timing": self.pacer.timing() if self.pacer else None,
                "figures": error_figures(overlays) | self._figures,
                "flows": self._flows,
                "overlays": overlays,
                "scenario": system.scenario,
                "trace": self.pending.trace if trace is None else trace,
                "envelope": envelope,
            }
        )
