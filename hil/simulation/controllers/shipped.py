"""Describing a firmware as it ships: what its controller file names, and what else it has."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.core.errors import InputError
from hil.simulation.chips.c_text import split_outside_groups
from hil.simulation.chips.chip import CORTEX_M
from hil.simulation.chips.expressions import Misnamed, Place, Pointer, Thing, parts_of
from hil.simulation.chips.symbols import Symbols, reading_elf
from hil.simulation.chips.translation import Translation
from hil.simulation.controllers.controller_file import ControllerFile
from hil.simulation.controllers.description import (
    BINARY,
    SOURCES,
    Call,
    Description,
    Firmware,
    Global,
    Listed,
)

MOST_ARGUMENTS = 4
MOST_ELEMENTS = 32  # of an array whose elements are listed
MOST_VOLATILE_BYTES = 64  # a larger volatile struct is a block of registers
MOST_NUMBERS = 20_000


def describe_sources(
    content: bytes, translation: Translation, file: ControllerFile | None, name: str
) -> Description:
    with reading_elf(name):
        symbols = Symbols(content, translation.chip, translation.macro)
        return _Reader(symbols, name, is_binary=False).described(
            file, translation.chip.name, tuple(translation.caveats)
        )


def describe_binary(
    content: bytes, path: Path, file: ControllerFile | None, name: str
) -> Description:
    with reading_elf(str(path)):
        symbols = Symbols(content, CORTEX_M)
        elf = symbols.elf
        if elf["e_machine"] != "EM_ARM" or not elf.little_endian or elf["e_type"] != "ET_EXEC":
            raise InputError(
                f"{path} is no linked program for an ARM Cortex-M, which is the only processor "
                "that the bench emulates. For any other, give the firmware's `sources`."
            )
        if not symbols.statics:
            raise InputError(
                f"{path} has no debug information, so its variables cannot be found. Build it with "
                "-g3, which changes no instruction, and do not strip it."
            )
        return _Reader(symbols, name, is_binary=True).described(file, CORTEX_M.name)


class _Reader:
    def __init__(self, symbols: Symbols, name: str, is_binary: bool) -> None:
        self._symbols, self._name, self._is_binary = symbols, name, is_binary

    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        try:
            yield
        except Misnamed as error:
            raise InputError(f"{self._name}: {key}: {error}") from None

    def described(
        self, file: ControllerFile | None, chip: str, caveats: tuple[str, ...] = ()
    ) -> Description:
        symbols, calls = self._symbols, file and file.calls
        variables = dict(symbols.variables())
        numbers = [x for name, thing in variables.items() for x in _numbers_in(name, thing)]
        del numbers[MOST_NUMBERS:]
        parameters = {x: self._global(x, thing) for x, thing in numbers if self._can_be_set(thing)}
        inputs = outputs = signals = tuple[Global, ...]()
        init, periodic, skipped = [], [], []
        if file and calls:
            inputs = tuple(self._named("inputs", key, is_set=True) for key in file.inputs)
            outputs = tuple(self._named("outputs", key) for key in file.outputs)
            signals = tuple(self._named("signals", key) for key in file.signals)
            self._refuse_overlaps(inputs)
            unlisted = (x for x in file.parameters or () if x not in parameters)
            parameters |= {x: self._named("parameters", x, is_set=True) for x in unlisted}
            init = [self._call("init", x, 1) for x in calls.init]
            periodic = [self._call("step", x, 1) for x in calls.step]
            for text, rate_hz in calls.tasks.items():
                periodic.append(
                    self._call("tasks", text, round((file.sample_rate_hz or 0) / rate_hz))
                )
            with self._at("calls.skip"):
                skipped = [symbols.function(x).address or 0 for x in calls.skip if self._is_binary]
        functions = {
            Listed(x.name, ", ".join(kind.name for kind in x.parameters), x.file): None
            for x in symbols.functions
            if x.file and x.address is not None and not x.name.startswith(("hil_", "__"))
        }
        firmware = Firmware(
            chip,
            0 if self._is_binary else symbols.linked["hil_the_chip"]["st_value"],
            tuple(init),
            tuple(periodic),
            tuple(skipped),
            signals,
            tuple(functions),
            tuple(Listed(name, thing.type.name) for name, thing in variables.items()),
            tuple(self._global(*x) for x in numbers) if not (file and file.outputs) else (),
            caveats,
        )
        return Description(
            BINARY if self._is_binary else SOURCES,
            inputs=inputs,
            outputs=outputs,
            parameters=tuple(
                x for x in parameters.values() if not any(_overlap(x, y) for y in inputs)
            ),
            firmware=firmware,
        )

    def _can_be_set(self, thing: Thing) -> bool:
        """The compiler has put the value of a constant into the code."""
        if not thing.type.is_const:
            return True
        is_memory = thing.place.address is not None or len(thing.place.offsets) > 1
        writable = self._is_binary or is_memory or self._symbols.is_writable(thing.place.offsets[0])
        return thing.type.is_volatile and writable

    def _named(self, table: str, key: str, is_set: bool = False) -> Global:
        with self._at(f"{table}.{key}"):
            thing = self._symbols.evaluate(key)
            if isinstance(thing, int):
                raise Misnamed(
                    f"It is the constant {thing}, and no variable. For a register at an address, "
                    'write as in "*(uint32_t *)0x40010034".'
                )
            if isinstance(thing, Pointer) or thing.type.kind == "pointer":
                raise Misnamed("It is a pointer. Name what it points to, with *, -> or [0].")
            if thing.type.kind == "array":
                raise Misnamed("It is an array. Give a list, with an entry for each element.")
            if thing.type.kind not in ("integer", "real"):
                members = ", ".join(list(thing.type.members())[:8])
                advice = f" Name one of its members: {members}." if members else ""
                raise Misnamed(f"It is a {thing.type.name}, and no number.{advice}")
            if is_set and not self._can_be_set(thing):
                raise Misnamed("It is const, so the code would not see another value.")
            return self._global(key, thing)

    def _global(self, name: str, thing: Thing) -> Global:
        kind, place = thing.type, thing.place
        letter = {1: "b", 2: "h", 4: "i", 8: "q"}[kind.size]
        c_type = f"{'' if kind.is_signed else 'u'}int{8 * kind.size}_t"
        if kind.kind == "real":
            letter, c_type = ("f", "float") if kind.size == 4 else ("d", "double")
        elif not kind.is_signed:
            letter = letter.upper()
        is_plain = place.address is None and len(place.offsets) == 1 and not thing.width
        first = self._symbols.first_bytes(place.offsets[0], kind.size) if is_plain else None
        return Global(
            name,
            c_type,
            default=struct.unpack(f"<{letter}", first)[0] if first else 0,
            shift=thing.shift,
            width=thing.width,
            where=place,
            latches=thing.latches,
        )

    def _refuse_overlaps(self, inputs: tuple[Global, ...]) -> None:
        for n, one in enumerate(inputs):
            if other := next((x for x in inputs[:n] if _overlap(one, x)), None):
                raise InputError(
                    f"{self._name}: inputs.{other.name} and inputs.{one.name} are the same memory. "
                    "Keep one."
                )

    def _call(self, key: str, text: str, period: int) -> Call:
        name, _, listed = text.strip().rstrip(";").partition("(")
        with self._at(f"calls.{key}"):
            function = self._symbols.function(name.strip())
            given = [x for x in split_outside_groups(listed.rpartition(")")[0], ",") if x.strip()]
            kinds, arguments = function.parameters, list[int | Place]()
            if not given and [x.kind for x in kinds] == ["real"]:
                given = ["0"]  # the time at which a generated model starts
            if len(given) != len(kinds) and function.file:
                raise Misnamed(
                    f"{function.name} takes ({', '.join(x.name for x in kinds)}). Write the call "
                    f'with its arguments, as in "{function.name}({"&x, 1" if kinds else ""})".'
                )
            for n, argument in enumerate(given):
                value = self._symbols.evaluate(argument)
                is_real = n < len(kinds) and kinds[n].kind == "real"
                if isinstance(value, Thing) and value.type.kind == "array":
                    value = Pointer(value)
                if isinstance(value, Thing) or n >= MOST_ARGUMENTS or (is_real and (value or n)):
                    raise Misnamed(
                        f"A call takes up to {MOST_ARGUMENTS} arguments, each a constant integer "
                        f"or an address such as &x, and {argument.strip()} is none of those."
                    )
                arguments.append(value.to.place if isinstance(value, Pointer) else value)
            return Call(text, function.address or 0, tuple(arguments), period)


def _numbers_in(name: str, thing: Thing) -> Iterator[tuple[str, Thing]]:
    kind = thing.type
    if kind.kind in ("integer", "real"):
        yield name, thing
    elif kind.count <= MOST_ELEMENTS and not (kind.is_volatile and kind.size > MOST_VOLATILE_BYTES):
        for suffix, part in parts_of(thing).items():
            yield from _numbers_in(name + suffix, part)


def _overlap(one: Global, other: Global) -> bool:
    (address, offsets), (other_address, other_offsets) = one.where, other.where
    if (address, offsets[:-1]) != (other_address, other_offsets[:-1]):
        return False
    first, second = 8 * offsets[-1] + one.shift, 8 * other_offsets[-1] + other.shift
    return first < second + other.bits and second < first + one.bits
