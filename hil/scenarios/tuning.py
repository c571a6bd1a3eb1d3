"""Tunings: settings of an inverter that can be laid over any scenario."""

import os
from pathlib import Path
from typing import Any

from pydantic import Field

from controller.settings import Inverter
from controller.table import nearest
from hil.errors import InputError
from hil.files.tables import Versioned, read_toml, validated

BUNDLED = Path(__file__).with_name("tunings")


class Tuning(Inverter, Versioned):
    """The content of a tuning file."""

    name: str = Field(default="", max_length=200)


def load_tuning(name_or_file: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the tables of a bundled tuning or of a file, with only the keys that it sets."""
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    path = bundled.get(str(name_or_file), Path(name_or_file))
    if not path.suffix and not path.exists():
        raise InputError(f"--tuning {path} is no file or name. {nearest(str(path), list(bundled))}")
    tuning = validated(Tuning, read_toml(path), str(path))
    return tuning.model_dump(exclude_unset=True, exclude={"name", "format"})
