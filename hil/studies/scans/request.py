"""A scan as a user asks for it: the input, the operating points, and the folder."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import BenchError, InputError
from hil.core.files.checksums import input_file
from hil.core.worker import Worker, WorkerLost
from hil.results.folder import SCENARIO, claimed
from hil.results.provenance import Provenance, from_anywhere, options, provenance_of
from hil.scenarios.keys import with_values
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.studies.scans.files import FILES, load_writers, write_folder
from hil.studies.scans.grids import grid_of
from hil.studies.scans.outcome import Scan
from hil.studies.scans.point import Job, scan_point
from hil.studies.scans.response import TOP
from hil.studies.scans.rig import Rig
from hil.studies.scans.table import read_table
from hil.studies.sweeps import plan

USUAL_BAND_HZ, USUAL_COUNT = (1.0, 1000.0), 120
MAX_FREQUENCIES, MAX_POINTS = 20_000, 24
LEAST_AMPLITUDE, MOST_AMPLITUDE = 1e-5, 0.2


@dataclass(frozen=True)
class Request:
    """The arguments of `hil.scan`."""

    scenario: Scenario
    plant: str
    controller: ControllerLike
    frequencies_hz: list[float] | None
    vary: Mapping[str, Sequence[Any] | str]
    compensation: float
    table_file: Path | None
    amplitude: float | None
    scr_range: bool

    def carry_out(
        self, folder: Path | None, overwrite: bool, worker: Worker | None, hang_s: float
    ) -> Scan:
        jobs = self._jobs()
        with claimed(folder, overwrite, FILES):
            made = self._provenance()
            first, *others = (_scanned(job, worker, hang_s) for job in jobs)
            found = replace(first, others=others, provenance=made)
            if folder:
                write_folder(folder, found, self.scenario)
        return found

    def _jobs(self) -> list[Job]:
        """Check all the input."""
        amplitude, file = self.amplitude, self.table_file
        if amplitude is not None and not LEAST_AMPLITUDE <= amplitude <= MOST_AMPLITUDE:
            raise InputError(
                f"--amplitude is {amplitude:g}. Give {LEAST_AMPLITUDE:g} to {MOST_AMPLITUDE:g} pu "
                "of current."
            )
        points = _operating_points(self.scenario, plan.grid_of(self.vary))
        rigs = [Rig(point, self.plant, self.controller) for point in points]
        hz = _frequencies(self.frequencies_hz, min(rig.rate_hz for rig in rigs))
        tables = [read_table(file, x.ratings_at(x.grid_bus)) if file else None for x in points]
        grids = [grid_of(x, self.compensation, z) for x, z in zip(points, tables, strict=True)]
        return [
            Job(point, self.plant, self.controller, grid, hz, amplitude, self.scr_range, rig.built)
            for point, grid, rig in zip(points, grids, rigs, strict=True)
        ]

    def _provenance(self) -> Provenance:
        words = options(
            plant=self.plant,
            controller=from_anywhere(self.controller),
            frequencies_hz=self.frequencies_hz and ",".join(map(repr, self.frequencies_hz)),
            vary=[f"{key}={','.join(map(str, x))}" for key, x in plan.grid_of(self.vary).items()],
            compensation=self.compensation or None,
            grid_table=self.table_file,
            amplitude=self.amplitude,
            no_scr_range=not self.scr_range,
        )
        files = [input_file("grid table", self.table_file)] if self.table_file else []
        command = ["scan", SCENARIO, *words]
        return provenance_of([self.scenario], self.controller, command, files=files)


def _operating_points(scenario: Scenario, vary: Mapping[str, Sequence[Any]]) -> list[Scenario]:
    if not 1 <= (count := math.prod(map(len, vary.values()))) <= MAX_POINTS:
        raise InputError(f"--vary gives {count} operating points. Give from 1 to {MAX_POINTS}.")
    points = []
    for values in itertools.product(*vary.values()):
        changes = dict(zip(vary, values, strict=True))
        name = ", ".join(f"{key} = {value}" for key, value in changes.items())[:200]
        points.append(with_values(scenario, changes | {"name": name}) if changes else scenario)
    return points


def _frequencies(given: list[float] | None, rate_hz: float) -> Reals:
    top_hz = TOP * rate_hz
    if given is None:
        return np.geomspace(USUAL_BAND_HZ[0], min(USUAL_BAND_HZ[1], top_hz), USUAL_COUNT)
    if not 1 <= len(given) <= MAX_FREQUENCIES:
        raise InputError(f"--frequencies-hz has {len(given)}. Give from 1 to {MAX_FREQUENCIES}.")
    for hz in given:
        if not 0 < hz <= top_hz:
            raise InputError(
                f"--frequencies-hz has {hz:g}. Each must be above 0, and at most {top_hz:g} Hz, "
                f"which is {TOP:g} of the sample rate."
            )
    return np.array(given, float)


def _scanned(job: Job, worker: Worker | None, hang_s: float) -> Scan:
    if worker is None:
        return scan_point(job, lambda share: None)
    try:
        found: Scan = worker.call(scan_point, job, progress=load_writers, patience_s=hang_s)
    except WorkerLost as lost:
        raise BenchError(f"The scan ended, because the controller {lost}.") from None
    except KeyboardInterrupt:
        worker.interrupt()  # so that it says BYE to a link
        raise
    return found
