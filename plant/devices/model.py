"""The kernel's `device_model`, and the names of its states."""

from functools import cache
from typing import Any

from c_kernels._native import ffi, lib
from controller.configure import Fields


def model_of(kind: str, **settings: Any) -> Fields:
    return {"kind": getattr(lib, f"DEVICE_{kind.upper()}"), "settings": {kind: settings}}


@cache
def state_names(kind: int) -> tuple[str, ...]:
    """Return a name for each number of a device's state. A vector has a d and a q axis."""
    names: list[str] = []
    own = ffi.string(ffi.cast("enum device_kind", kind)).lower()
    for name, field in ffi.typeof(f"{own}_state").fields:
        axes = ("_d", "_q", "_zero")[: ffi.sizeof(field.type) // ffi.sizeof("double")]
        names += [name + axis for axis in axes] if len(axes) > 1 else [name]
    return tuple(names)
