"""The firmware that the study changes, and building it with one change."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from benchmarks.mutation.mutants import Mutant, all_mutants
from hil import export_firmware
from hil.core.files.tables import merged
from hil.scenarios.tuning import load_tuning
from hil.simulation.controllers.toolchain import C_FLAGS
from hil.studies.suites.loading import declaration_of

GRID_CODE = load_tuning("grid-code")
# What `grid-code` leaves off. A damping resistor calls for the fitted correction of the ripple.
OTHER_OPTIONS = {
    "filter": {"r_c": 0.02},
    "controller": {"limiter_negative_r": 0.005, "damping_angle_deg": 5},
}
NAMES_OF_THE_OTHERS = ("fitted_ripple", "without_ripple", "negative_r", "x_over_r")
# Each tuning, and the plant for its tests. Only `switched` has the ripple.
TUNINGS = {
    "grid-code": (GRID_CODE, "full"),
    "other options": (merged(GRID_CODE, OTHER_OPTIONS), "switched"),
}


class Build:
    """The sources as they are exported with one tuning."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self._folder = name, folder
        self.tuning, self.plant = TUNINGS[name]
        self._export = folder / "export"
        export_firmware(declaration_of(self.tuning).inverter, self._export)
        if not (sound := self._compiled(None)):
            raise SystemExit("The sound firmware does not build.")
        self.sound = sound

    def mutants(self) -> list[Mutant]:
        """Return the changes that belong to this build. Each belongs to just one."""
        return [x for x in all_mutants(self._export) if self._build_for(x) == self.name]

    def _build_for(self, mutant: Mutant) -> str:
        place = mutant.file + mutant.place(self._source(mutant))
        return "other options" if any(x in place for x in NAMES_OF_THE_OTHERS) else "grid-code"

    def describe(self, mutant: Mutant) -> str:
        return mutant.describe(self._source(mutant))

    def library(self, mutant: Mutant) -> Path | None:
        """Return its library, unless it does not compile, or compiles to the sound code."""
        library = self._compiled(mutant)
        return library if library and library.read_bytes() != self.sound.read_bytes() else None

    def _source(self, mutant: Mutant) -> str:
        return (self._export / mutant.file).read_text()

    def _compiled(self, mutant: Mutant | None) -> Path | None:
        """The library holds no name of the folder that it came from."""
        library = Path(tempfile.mkdtemp(dir=self._folder), "firmware.so")
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(shutil.copytree(self._export, Path(scratch, "export")))
            if mutant:
                (copy / mutant.file).write_text(mutant.applied_to(self._source(mutant)))
            options = [*C_FLAGS, "-I.", "-DDVOC_AS_EXPORTED"]
            command = ["cc", *options, "on_the_bench.c", "-lm", "-o", library]
            failed = subprocess.run(
                list(map(str, command)), cwd=copy, capture_output=True
            ).returncode
        return None if failed else library
