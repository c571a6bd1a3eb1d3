"""A controller that is a Python class: loading it, and reading what it declares."""

import inspect
import runpy
import traceback
from collections.abc import Callable
from pathlib import Path

from hil.core.errors import InputError
from hil.simulation.controllers.description import (
    PYTHON,
    TEXT,
    Description,
    Variable,
    declared_switches,
)

TYPES = {bool: "_Bool", int: "double", float: "double", str: TEXT}


def class_in(file: Path, name: str) -> type:
    try:
        kind = runpy.run_path(str(file)).get("Controller")
    except Exception as error:
        raise InputError(f"{name} cannot be loaded: {where_and_what(error)}") from None
    if not callable(kind):
        raise InputError(f"{name} has no class named Controller. Add one.")
    return kind  # type: ignore[no-any-return]


def describe_python_file(file: Path, name: str, progress: Callable[[float], None]) -> Description:
    return describe_class(class_in(file, name))


def describe_class(kind: type) -> Description:
    """Its parameters are the arguments that follow `setup` and have a default."""
    try:
        arguments = list(inspect.signature(kind).parameters.values())[1:]
    except ValueError:
        arguments = []
    signals, rate_hz = getattr(kind, "hil_signals", ()), getattr(kind, "hil_sample_rate_hz", None)
    return Description(
        PYTHON,
        sample_rate_hz=float(rate_hz) if rate_hz else None,
        outputs=tuple(map(Variable, [signals] if isinstance(signals, str) else signals)),
        parameters=tuple(
            Variable(x.name, TYPES[type(x.default)], default=x.default)
            for x in arguments
            if type(x.default) in TYPES
        ),
        commands=declared_switches(getattr(kind, "hil_commands", 0), "hil_commands"),
    )


def where_and_what(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f" ({Path(frame.filename).name}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{'' if isinstance(error, SyntaxError) else place}"
