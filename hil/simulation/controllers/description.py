"""What a user's controller says of itself, whichever interface it has."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from c_kernels._native import ffi
from hil.core.errors import InputError
from hil.simulation.chips.expressions import Place

Value = float | int | bool | str

OWN, PYTHON, CIGRE = "hil", "Python", "IEEE/CIGRE"
SOURCES, BINARY = "firmware", "ELF"  # these two have no interface but their variables
MAX_VARIABLES = 100_000
TEXT = "char *"


@dataclass(frozen=True)
class Variable:
    """A port, a signal or a parameter. An array's elements are NAME[0], NAME[1] and so on.

    `type` is its type in C. `place` is where its interface finds it: an index, an offset in a
    buffer, or a value reference. `first_index` is 1 in an array that has no NAME[0].
    """

    name: str
    type: str = "double"
    place: int = 0
    unit: str = ""
    description: str = ""
    default: Value | None = None
    least: float | None = None
    most: float | None = None
    first_index: int = 0
    shift: int = 0
    width: int = 0  # if it is not 0, the variable is so many bits, from bit `shift` on
    fixed: bool = False  # whether a parameter must keep the value that it had at the start

    @property
    def is_real(self) -> bool:
        return self.type in ("float", "double")

    @property
    def is_signed(self) -> bool:
        return not self.type.startswith(("u", "_Bool"))

    @property
    def bits(self) -> int:
        return self.width or (1 if self.type == "_Bool" else 8 * int(ffi.sizeof(self.type)))

    def at(self, address: Any) -> dict[str, Any]:
        """Return the kernel's `hil_variable`, for a variable that lies at `address`."""
        kind = {"is_real": self.is_real, "is_signed": self.is_signed}
        return {"address": address, "size": ffi.sizeof(self.type), **kind}


@dataclass(frozen=True)
class Global(Variable):
    """A variable or a register of a firmware. Each latch is its pins, itself and its action."""

    where: Place = Place(None, (0,))  # noqa: RUF009
    latches: tuple[tuple[Place, Place, int], ...] = ()


class Call(NamedTuple):
    """`text` is as the controller file has it. It is made once in `period` samples."""

    text: str
    address: int
    arguments: tuple[int | Place, ...]
    period: int = 1


class Listed(NamedTuple):
    """A function with its parameters, or a variable with its type."""

    name: str
    type: str
    file: str = ""


@dataclass(frozen=True)
class Firmware:
    """Addresses are as the linker gave them. `anchor` is that of the sources' `hil_chip`.

    `numbers` are all the numbers among its variables, but for those in large arrays and registers.
    """

    chip: str
    anchor: int
    init: tuple[Call, ...]
    periodic: tuple[Call, ...]
    skipped: tuple[int, ...]
    signals: tuple[Global, ...]
    functions: tuple[Listed, ...]
    variables: tuple[Listed, ...]
    numbers: tuple[Global, ...]
    caveats: tuple[str, ...] = ()  # sentences on where it may differ from its chip


@dataclass(frozen=True)
class Description:
    """A model with ports has `inputs`, and its `outputs` include the legs' voltages.

    The `outputs` of any other are its own signals alone. `rate_is_fixed` says that it cannot be
    stepped at another rate than `sample_rate_hz`, unless it `takes_several_steps` in one sample.
    Otherwise that rate is only what it prefers.
    """

    interface: str
    name: str = ""
    sample_rate_hz: float | None = None
    rate_is_fixed: bool = True
    takes_several_steps: bool = False
    inputs: tuple[Variable, ...] = ()
    outputs: tuple[Variable, ...] = ()
    parameters: tuple[Variable, ...] = ()
    firmware_settings: tuple[Variable, ...] = ()
    commands: int = 0  # the bit of each switch that it commands
    firmware: Firmware | None = None

    @property
    def has_ports(self) -> bool:
        return self.interface not in (OWN, PYTHON)


def declared_switches(word: object, where: str) -> int:
    """The names are the kernel's, as to import `controller` would slow the describing worker."""
    names = ffi.typeof("enum dvoc_switch").relements
    if not isinstance(word, int) or not 0 <= word <= sum(names.values()):
        ordered = sorted(names, key=names.get)
        bits = ", ".join(f"{names[x]} ({x.removeprefix('DVOC_SWITCH_')})" for x in ordered)
        raise InputError(f"{where} is {word!r}. It must be a sum of some of {bits}.")
    return int(word)


def rate_of_step(step_s: float) -> float:
    """Return 100000 for 1e-5, without the rounding error of the division."""
    return float(f"{1 / step_s:.9g}")


def text_at(pointer: Any) -> str:
    """Return a C string of a user's library, on one line."""
    return " ".join(exact_text_at(pointer, 2000).split())


def exact_text_at(pointer: Any, most: int = -1) -> str:
    """Windows code is seldom in UTF-8."""
    data: bytes = ffi.string(pointer, most) if pointer else b""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def signal_names(variables: Iterable[Variable]) -> list[str]:
    """Return a distinct name for each, of letters, digits and _: `pll.x[1]` gives `pll_x_1`."""
    names: dict[str, str] = {}
    for variable in variables:
        name = re.sub(r"\W+", "_", variable.name.rstrip("])"), flags=re.ASCII)[:60] or "_"
        while name.lower() in names:
            name += "_"
        names[name.lower()] = name
    return list(names.values())
