"""Finding the scenarios of a suite."""

import os
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path

from controller.table import nearest
from hil.errors import InputError
from hil.files.atomic import new_file
from hil.scenarios.loading import load_scenario
from hil.scenarios.scenario import Scenario

BUNDLED = Path(__file__).with_name("bundled")
MAX_TESTS = 2000


def suite_files(suite: str | os.PathLike[str]) -> dict[str, Path]:
    """Return each test's file, by name. `suite` is a bundled name, a folder or a file."""
    bundled = {path.name: path for path in sorted(BUNDLED.iterdir())} | {"all": BUNDLED}
    root = bundled.get(suite, Path(suite)) if isinstance(suite, str) else Path(suite)
    if root.is_file():
        return {root.stem: root}
    if not root.is_dir():
        raise InputError(
            f"{suite} is no suite, folder or file. {nearest(str(suite), list(bundled))}"
        )
    found = root.glob("*/*" if root == BUNDLED else "*")
    files = sorted(p for p in found if p.suffix.lower() == ".toml" and not p.name.startswith("."))
    if not 0 < len(files) <= MAX_TESTS:
        raise InputError(f"{root} has {len(files)} .toml files. A suite has from 1 to {MAX_TESTS}.")
    return {path.relative_to(root).with_suffix("").as_posix(): path for path in files}


def load_suite(
    suite: str | os.PathLike[str], tuning: str | os.PathLike[str] | None, only: Iterable[str] = ()
) -> dict[str, Scenario]:
    """Return the scenarios by name. `only` has patterns for the names, such as "trip-*"."""
    files, patterns = suite_files(suite), list(only)
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in files):
            raise InputError(f"--only {pattern} matches no test. {nearest(pattern, list(files))}")
    return {
        name: load_scenario(path, tuning)
        for name, path in files.items()
        if any(fnmatch(name, pattern) for pattern in patterns or ["*"])
    }


def plant_for(scenario: Scenario, plant: str) -> str:
    """A test of dead time would pass on the full plant only because that has none."""
    dead_time = any(unit.bridge.dead_time_s for unit in scenario.units)
    return "switched" if dead_time and plant == "full" else plant


def copy_suite(suite: str, folder: Path, overwrite: bool) -> None:
    for name, path in suite_files(suite).items():
        with new_file(folder / f"{name.replace('/', '-')}.toml", overwrite) as scratch:
            scratch.write_bytes(path.read_bytes())
