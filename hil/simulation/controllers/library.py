"""Shared libraries: loading one, and asking it which interface it has.

Loading a library runs its code, so only a worker does that.
"""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.simulation.controllers.cigre_layout import describe_cigre
from hil.simulation.controllers.description import (
    MAX_VARIABLES,
    OWN,
    Description,
    Variable,
    declared_switches,
    text_at,
)
from hil.simulation.controllers.instruments import scratch_folder
from hil.simulation.controllers.toolchain import LIBRARY


class Library:
    """Each has a copy of the code, and so static variables of its own.

    It may need other libraries of the folder `beside`.
    """

    def __init__(self, code: bytes, name: str, beside: Path | None) -> None:
        self.name = name
        with scratch_folder() as scratch:
            copy = scratch / LIBRARY
            copy.write_bytes(code)
            try:
                self._loaded = _load(copy, beside)
            except OSError as error:
                raise InputError(
                    f"{name} cannot be loaded: {str(error).replace(f'{copy}: ', '')}. Build it for "
                    "this machine, or give its sources."
                ) from None

    def has(self, symbol: str) -> bool:
        return hasattr(self._loaded, symbol)

    def function(self, symbol: str, signature: str) -> Any:
        if not self.has(symbol):
            raise InputError(
                f"{self.name} does not export {symbol}. A controller defines hil_init and hil_step "
                "of hil_controller.h, or Model_GetInfo and the other functions of the IEEE/CIGRE "
                'interface. In C++, declare them extern "C".'
            )
        return function_of(self._loaded, symbol, signature)

    def own_description(self) -> Any:
        """Return the `hil_description`, or NULL if the library has none."""
        if not self.has("hil_describe"):
            return ffi.NULL
        return self.function("hil_describe", "hil_description *(*)(void)")()


def _load(copy: Path, beside: Path | None) -> ctypes.CDLL:
    if sys.platform == "win32":
        if beside:
            os.add_dll_directory(str(beside))
        try:
            return ctypes.CDLL(str(copy))
        except FileNotFoundError:
            raise OSError(
                "it needs a DLL that is neither beside it nor a part of Windows, such as the "
                "run-time library of its compiler"
            ) from None
    for other in beside.glob("*.so*") if beside else ():
        copy.with_name(other.name).symlink_to(other)
    return ctypes.CDLL(str(copy))


def function_of(loaded: ctypes.CDLL, symbol: str, signature: str) -> Any:
    return ffi.cast(signature, ctypes.cast(loaded[symbol], ctypes.c_void_p).value)


def describes_itself(code: bytes) -> bool:
    """Whether it may have more than version 1 of our interface. This runs none of its code."""
    return b"hil_describe" in code or b"Model_GetInfo" in code


def describe_library(
    code: bytes, name: str, beside: Path | None, progress: Callable[[float], None]
) -> Description:
    progress(0)
    library = Library(code, name, beside)
    if library.has("Model_GetInfo") and not library.has("hil_step"):
        if library.has("Model_Instance"):
            raise InputError(
                f"{name} has the interface of IEC 61400-27: it exports Model_Instance. Its other "
                "functions have the names of the IEEE/CIGRE interface but take other arguments, so "
                "the bench cannot call them. Use an IEEE/CIGRE build of the model, or an FMU."
            )
        return describe_cigre(library.function("Model_GetInfo", "cigre_info *(*)(void)")(), name)
    if not (own := library.own_description()):
        return Description(OWN)
    if not 2 <= own.version <= lib.HIL_CONTROLLER_VERSION:
        raise InputError(
            f"{name}: hil_describe gives version {own.version}, but this bench speaks version "
            f"{lib.HIL_CONTROLLER_VERSION}. Set the first field to HIL_CONTROLLER_VERSION."
        )
    return Description(
        OWN,
        sample_rate_hz=own.sample_rate_hz or None,
        outputs=tuple(_variables(own.signals, name)),
        parameters=tuple(_variables(own.parameters, name)),
        firmware_settings=tuple(_variables(own.firmware_settings, name)),
        commands=declared_switches(own.commands if own.version >= 3 else 0, f"{name}: commands"),
    )


def _variables(listed: Any, where: str) -> Iterator[Variable]:
    for place in range(MAX_VARIABLES if listed else 0):
        entry = listed + place
        if not entry.name:
            return
        name = text_at(entry.name)
        if not entry.address or entry.size not in ((4, 8) if entry.is_real else (1, 2, 4, 8)):
            raise InputError(
                f"{where}: hil_describe lists {name!r}, which is no float, double or integer. "
                "Write each entry with HIL_VARIABLE, and end each list with HIL_END."
            )
        value = lib.loop_variable_read(entry)
        if entry.is_real:
            kind = "float" if entry.size == 4 else "double"
            yield Variable(name, kind, place, text_at(entry.unit), default=value)
        else:
            kind = f"{'int' if entry.is_signed else 'uint'}{8 * entry.size}_t"
            yield Variable(name, kind, place, text_at(entry.unit), default=int(value))
