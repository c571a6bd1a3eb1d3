"""One run, from a scenario to its result."""

import os
import tempfile
import time
from collections.abc import Callable
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels._native import lib
from controller.codes import Mode
from hil.checks.findings import Findings, judge_events, judge_stability
from hil.checks.results import judge_check
from hil.errors import InputError, NoSteadyStateError
from hil.files.atomic import write_text
from hil.runs import folder as layout
from hil.runs.choice import build_system
from hil.runs.engine import Engine
from hil.runs.result import Result, Transition
from hil.runs.trace import Trace, TraceWriter
from hil.scenarios.loading import ScenarioLike, as_scenario, resolved_toml

BLOCK_SAMPLES = 1 << 16

Progress = Callable[[float], None]


def run(
    scenario: ScenarioLike,
    *,
    plant: str = "full",
    controller: str = "firmware",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario, or a scenario file.

    With `out`, that folder gets the trace, the resolved scenario, the summary and the report.
    `progress` is called now and then with the share of the run that is done.
    """
    return _Run(scenario, plant, controller, None if out is None else Path(out)).execute(
        overwrite, progress or (lambda share: None)
    )


class _Run:
    def __init__(
        self, scenario: ScenarioLike, plant: str, controller: str, folder: Path | None
    ) -> None:
        self.scenario, self.folder = as_scenario(scenario), folder
        self.system = build_system(self.scenario, plant, controller)
        self.engine = Engine(self.system)
        self.findings = Findings()
        self.identity: dict[str, Any] = {
            "name": self.scenario.name,
            "plant": self.system.plant,
            "controller": controller,
            "scenario": self.scenario,
            "folder": folder,
        }

    def execute(self, overwrite: bool, progress: Progress) -> Result:
        writer = self._open(overwrite)
        began = time.perf_counter()
        try:
            self.engine.start()
            self._step(writer, progress)
        except NoSteadyStateError as error:
            self.findings.reasons.append(str(error))
        except OSError as error:
            self._note_end(f"the trace could not be written ({error.strerror})")
        except BaseException:
            self._note_end("it was interrupted")
            self._close(writer, began)
            raise
        return self._close(writer, began)

    def _open(self, overwrite: bool) -> TraceWriter:
        if self.folder is None:
            scratch = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            return TraceWriter(scratch, self.system.columns)
        layout.claim_folder(self.folder, overwrite)
        # This summary stays if the process is killed or the disk fills.
        unfinished = Result(
            verdict="fail",
            complete=False,
            reasons=["The run did not finish: it is still going, was killed, or filled the disk."],
            trace=Trace(np.empty(0)),
            **self.identity,
        )
        try:
            layout.write_summary(self.folder, unfinished.summary())
            write_text(self.folder / layout.SCENARIO, resolved_toml(self.scenario))
            return TraceWriter(FileIO(self.folder / layout.TRACE, "w+"), self.system.columns)
        except OSError as error:
            raise InputError(
                f"{self.folder} cannot be written: {error.strerror}. Choose another --out."
            ) from None

    def _step(self, writer: TraceWriter, progress: Progress) -> None:
        engine, total = self.engine, self.scenario.sample_count
        status = lib.LOOP_OK
        while status == lib.LOOP_OK and engine.sample < total:
            status = engine.run(min(total, engine.sample + BLOCK_SAMPLES))
            for block in engine.drain():
                writer.append(block)
            progress(engine.sample / total)
        if status == lib.LOOP_DIVERGED:
            self._note_end("it diverged: a voltage or a current grew without bound")

    def _note_end(self, cause: str) -> None:
        time_s = self.engine.sample / self.scenario.controller.sample_rate_hz
        self.findings.reasons.append(f"The run ended early, at {time_s:g} s: {cause}.")

    def _close(self, writer: TraceWriter, began: float) -> Result:
        result = self._judge(writer.finish(), time.perf_counter() - began)
        if self.folder is None:
            return result
        from hil.reports.run_report import run_report

        try:
            write_text(self.folder / layout.REPORT, run_report(result))
        except OSError as error:
            result = _spoiled(result, layout.REPORT, error)
        try:
            layout.write_summary(self.folder, result.summary())
        except OSError as error:
            result = _spoiled(result, layout.SUMMARY, error)
        return result

    def _judge(self, trace: Trace, elapsed_s: float) -> Result:
        scenario, engine, findings = self.scenario, self.engine, self.findings
        watch, rate = engine.kernel.watch, scenario.controller.sample_rate_hz
        envelope = engine.envelope() if engine.sample else None
        if envelope:
            findings.notes += self.system.closing_notes(envelope)
            judge_stability(self.system, watch, findings)
        judge_events(self.system, watch, findings)
        checks = [
            result
            for check, window in zip(scenario.checks, engine.windows, strict=True)
            for result in judge_check(scenario, check, window)
        ]
        findings.reasons += [check.describe() for check in checks if check.verdict == "fail"]
        complete = engine.sample == scenario.sample_count and len(trace) == scenario.row_count
        return Result(
            verdict="pass" if complete and not findings.reasons else "fail",
            complete=complete,
            reasons=findings.reasons,
            notes=self.system.notes + findings.notes,
            checks=checks,
            transitions=[
                Transition(time_s=c.sample / rate, state=Mode(c.mode).name.lower(), fault=c.fault)
                for c in watch.changes[0 : watch.change_count]
            ],
            simulated_s=engine.sample / rate,
            elapsed_s=elapsed_s,
            trace=trace,
            envelope=envelope,
            **self.identity,
        )


def _spoiled(result: Result, file: str, error: OSError) -> Result:
    reasons = [*result.reasons, f"{file} could not be written ({error.strerror})."]
    return result.model_copy(update={"verdict": "fail", "complete": False, "reasons": reasons})
