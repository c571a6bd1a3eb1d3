"""A file of another kind, given in place of a scenario or a tuning: say where it belongs."""

import json
from pathlib import Path
from typing import Any

from hil.core import invocation
from hil.core.errors import InputError
from hil.core.files.tables import read_toml

CODE = (".c", ".h", ".cpp", ".cc", ".cxx", ".py", ".so", ".dll", ".dylib", ".fmu", ".elf", ".axf")
RECORDINGS = (".cff", ".csv", ".mat", ".parquet", ".tdms", ".xlsx", ".xlsm")
MAY_BE_TOML = (".cfg", ".dat")
NAMING_CODE = {"sources", "elf", "library", "fmu"}
WITH_A_CONTROLLER = ("run", "scan", "sweep", "fit", "validate", "device")


def read_settings(path: Path, kind: str) -> dict[str, Any]:
    """Return the tables of a file. `kind` is "scenario" or "tuning"."""
    ending = path.suffix.lower()
    if ending in CODE:
        raise _is_code(path, kind)
    if ending in RECORDINGS:
        raise _is_a_recording(path, kind)
    try:
        data = read_toml(path)
    except InputError:
        if ending in MAY_BE_TOML and path.is_file():
            raise _is_a_recording(path, kind) from None
        raise
    if not NAMING_CODE.isdisjoint(data):
        raise _is_code(path, kind)
    return data


def _is_code(path: Path, kind: str) -> InputError:
    command = next((x for x in invocation.words[1:2] if x in WITH_A_CONTROLLER), "run")
    target = "all" if command == "validate" else "SCENARIO.toml"
    return InputError(
        f"{path} is a controller, not a {kind}. Give it to --controller, as in: "
        f"hil {command} {target} --controller {path}"
    )


def _is_a_recording(path: Path, kind: str) -> InputError:
    file = json.dumps(path.as_posix(), ensure_ascii=False)
    return InputError(
        f"{path} is a recording, not a {kind}. To compare it with the model, add the key "
        f"captures = [{{ file = {file} }}] to a scenario, or give that to --set, and use hil run. "
        f"To play it as the grid, add grid.recording.file = {file}. hil inspect shows its channels."
    )
