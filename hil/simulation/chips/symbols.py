"""The functions, variables, types and macros of an ELF file, from its debug information."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from elftools.common.exceptions import DWARFError, ELFError
from elftools.construct import ConstructError
from elftools.dwarf.dwarf_expr import DWARFExprParser
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from hil.core.errors import InputError
from hil.simulation.chips.chip import Chip, width_of
from hil.simulation.chips.expressions import (
    Macros,
    Member,
    Misnamed,
    Place,
    Thing,
    Type,
    Value,
    evaluate,
    expanded,
    hint_for,
)
from hil.simulation.chips.latches import latches_at

FLOAT, SIGNED = 4, (5, 6)  # DWARF's encodings of basic types
STRUCTS = {"structure_type": "struct", "union_type": "union", "class_type": "class"}
QUALIFIERS = ("typedef", "const_type", "volatile_type", "atomic_type", "restrict_type")
DEFINE, UNDEFINE, START_FILE, DEFINE_SHARED, UNDEFINE_SHARED, IMPORT = 1, 2, 3, 5, 6, 7


class Static(NamedTuple):
    """A variable that is not on the stack. One that was optimised away has no address."""

    names: tuple[str, ...]  # from the plainest to the fullest, such as x, f::x and main.c::f::x
    address: int | None
    entry: Any


class Function(NamedTuple):
    name: str
    file: str
    address: int | None
    size: int
    parameters: tuple[Type, ...]


@contextmanager
def reading_elf(name: str) -> Iterator[None]:
    try:
        yield
    except (ELFError, DWARFError, ConstructError, AssertionError, OverflowError) as error:
        raise InputError(
            f"{name} is no whole ELF file ({error}). Give the file that the linker wrote, and not "
            "a .hex or a .bin."
        ) from None


class Symbols:
    """`macros` stand in for those of the debug information."""

    def __init__(self, content: bytes, chip: Chip, macros: Macros | None = None) -> None:
        self._is_dll = sys.platform == "win32" and content.startswith(b"MZ")
        if self._is_dll:
            from hil.simulation.chips.dll import as_elf

            content = as_elf(content)
        self.elf: Any = ELFFile(io.BytesIO(content))
        self._chip, self._macros = chip, macros or self._macro
        # On an ARM, the lowest bit of a function's address only says that its code is Thumb.
        self._code_mask = ~1 if self.elf["e_machine"] == "EM_ARM" else ~0
        table = self.elf.get_section_by_name(".symtab")
        symbols = [x for x in table.iter_symbols() if x["st_shndx"] != "SHN_UNDEF"] if table else []
        self.linked = {x.name: x for x in sorted(symbols, key=_is_global)}
        self.symbols = symbols
        self._sections = [x for x in self.elf.iter_sections() if x["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        self.statics: list[Static] = []
        self._function_entries: list[tuple[str, str, Any]] = []
        self._types: dict[str, Any] = {}
        self._enumerations: list[Any] = []
        self._type_of = cache(self._type_of_entry)
        self.has_debug_information = self.elf.get_section_by_name(".debug_info") is not None
        for unit in self._dwarf.iter_CUs() if self.has_debug_information else ():
            top = unit.get_top_DIE()
            self._gather(top, PureWindowsPath(_name(top)).name, "")

    @cached_property
    def _dwarf(self) -> Any:
        return self.elf.get_dwarf_info(relocate_dwarf_sections=False)

    def _gather(self, parent: Any, file: str, scope: str, is_local: bool = False) -> None:
        for entry in parent.iter_children():
            tag = str(entry.tag).removeprefix("DW_TAG_")
            if tag == "variable":
                self._gather_variable(entry, file, scope, is_local)
            elif tag == "subprogram" and "DW_AT_declaration" not in entry.attributes:
                self._function_entries.append((scope + _name(entry), file, entry))
                self._gather(entry, file, f"{scope}{_name(entry)}::", True)
            elif tag == "namespace":
                self._gather(entry, file, f"{scope}{_name(entry)}::".removeprefix("::"))
            elif tag == "lexical_block":
                self._gather(entry, file, scope, True)
            elif tag in (*STRUCTS, "typedef") and "DW_AT_declaration" not in entry.attributes:
                self._types[f"{STRUCTS.get(tag, '')} {_name(entry)}".strip()] = entry
            elif tag == "enumeration_type":
                self._enumerations.append(entry)

    def _gather_variable(self, entry: Any, file: str, scope: str, is_local: bool) -> None:
        address, location = None, entry.attributes.get("DW_AT_location")
        if location and isinstance(location.value, list):
            steps = DWARFExprParser(entry.cu.structs).parse_expr(location.value)
            if len(steps) == 1 and steps[0].op_name == "DW_OP_addr":
                address = steps[0].args[0] or None  # the linker gives 0 to what it leaves out
            elif len(steps) == 1 and steps[0].op_name == "DW_OP_addrx":
                address = self._dwarf.get_addr(entry.cu, steps[0].args[0]) or None
        name = _name(entry)
        if _attribute(entry, "external"):  # the linker knows which of several definitions counts
            symbol = self.linked.get(_text(_attribute(entry, "linkage_name")) or name)
            address = symbol["st_value"] if symbol and _is_global(symbol) else address
            address = symbol["st_value"] if symbol and address is None else address
        if name and not name.startswith(("hil_", "__")) and (address or not is_local):
            names = (name, scope + name, f"{file}::{scope}{name}")
            self.statics.append(Static(names, address, entry))

    @cached_property
    def _by_name(self) -> dict[str, dict[int | None, Static]]:
        found: dict[str, dict[int | None, Static]] = {}
        for static in self.statics:
            for name in static.names:
                same = found.setdefault(name, {})
                if static.address not in same or "DW_AT_location" in static.entry.attributes:
                    same[static.address] = static
        for name, same in found.items():  # as in C, a plain name means the global that has it
            shared: dict[int | None, Static] = {
                at: x
                for at, x in same.items()
                if at and x.names[1] == name and _attribute(x.entry, "external")
            }
            found[name] = shared or same
        return found

    def variables(self) -> Iterator[tuple[str, Thing]]:
        """Yield each one once, under its plainest name that no other has."""
        seen: set[int | None] = {None}
        for static in self.statics:
            if static.address not in seen:
                seen.add(static.address)
                for name in static.names:
                    if self._by_name[name].keys() - {None} == {static.address}:
                        yield name, self._thing(self._by_name[name][static.address])
                        break

    def _thing(self, static: Static) -> Thing:
        return Thing(self._type_behind(static.entry), Place(None, (static.address or 0,)))

    def evaluate(self, text: str) -> Value:
        def macro(name: str) -> str | None:
            return None if self._by_name.get(name, {}).keys() - {None} else self._macros(name)

        value = evaluate(expanded(text, macro), self)
        if not (isinstance(value, Thing) and self._chip.byte_bits == 16 and value.type.size == 4):
            return value
        acting = latches_at(value.place.address) if value.place.offsets == (0,) else {}
        latches = tuple((value.place, Place(at, (0,)), action) for at, action in acting.items())
        return replace(value, latches=value.latches or latches)

    def value_of(self, name: str) -> Value:
        found = self._by_name.get(name, {})
        there = [x for x in found.values() if x.address]
        if len(there) == 1:
            return self._thing(there[0])
        if there:
            full = " or ".join(x.names[-1] for x in there)
            raise Misnamed(f"Several variables have the name {name}. Write {full}.")
        if found:
            raise Misnamed(
                f"The variable {name} is declared, but the compiler or the linker has left it out. "
                "Does the code use it, and is it volatile if only the outside writes or reads it?"
            )
        for enumeration in self._enumerations:
            for entry in enumeration.iter_children():
                if _name(entry) == name:
                    return int(_attribute(entry, "const_value"))
        hint = hint_for(name, [x for x in self._by_name if "::" not in x])
        if self._macros == self._macro and not self._macro_table and not hint.endswith("?"):
            hint = "If it is a macro, build the binary with -g3."
        raise Misnamed(f"The firmware has no variable {name}. {hint or 'hil inspect lists them.'}")

    def type_of(self, words: list[str]) -> Type | None:
        name = " ".join(words)
        if entry := self._types.get(name) or self._types.get(f"hil_{name}"):
            return self._type_of(entry)
        if standard := re.fullmatch(r"(u?)int(8|16|32|64)_t", name):
            return Type(name, "integer", int(standard[2]) // 8, not standard[1])
        if bits := width_of(words, self._chip):
            kind = "real" if {"float", "double"} & set(words) else "integer"
            return Type(name, kind, bits // 8, "unsigned" not in words)
        return Type(name, "other") if name == "void" else None

    def _type_behind(self, entry: Any) -> Type:
        holder = _holder(entry, "type")
        if holder is None:
            return Type("void", "other")
        return self._type_of(holder.get_DIE_from_attribute("DW_AT_type"))

    def _type_of_entry(self, entry: Any) -> Type:
        tag, name = str(entry.tag).removeprefix("DW_TAG_"), _name(entry).removeprefix("hil_")
        size = _attribute(entry, "byte_size") or 0
        if tag in QUALIFIERS:
            inner = self._type_behind(entry)
            const = inner.is_const or tag == "const_type"
            volatile = inner.is_volatile or tag == "volatile_type"
            return replace(inner, name=name or inner.name, is_const=const, is_volatile=volatile)
        if tag in ("base_type", "enumeration_type"):
            encoding = _attribute(entry, "encoding")
            if encoding is None:
                return Type(name or "enum", "integer", size, self._type_behind(entry).is_signed)
            kind = "real" if encoding == FLOAT else "integer"
            fits = size in ((4, 8) if encoding == FLOAT else (1, 2, 4, 8)) and encoding != 3
            return Type(
                name or "enum", kind if fits else "other", size, encoding in (*SIGNED, FLOAT)
            )
        if tag in ("pointer_type", "reference_type"):
            size = size or self.elf.elfclass // 8
            return Type("pointer", "pointer", size, target=lambda: self._type_behind(entry))
        if tag == "array_type":
            inner = self._type_behind(entry)
            for bounds in reversed(list(entry.iter_children())):
                last, count = _attribute(bounds, "upper_bound"), _attribute(bounds, "count")
                inner = _array_of(inner, last + 1 if isinstance(last, int) else count or 0)
            return inner
        if tag in STRUCTS:
            name = f"{STRUCTS[tag]} {name}".strip()
            whole = self._types.get(name, entry) if not size else entry
            size = _attribute(whole, "byte_size") or 0
            return Type(name, "struct", size, members=cache(lambda: dict(self._members(whole))))
        return Type(name or tag, "other", size)

    def _members(self, struct: Any) -> Iterator[tuple[str, Member]]:
        for entry in struct.iter_children():
            is_static = "DW_AT_declaration" in entry.attributes
            if entry.tag not in ("DW_TAG_member", "DW_TAG_inheritance") or is_static:
                continue
            kind, offset = self._type_behind(entry), _attribute(entry, "data_member_location") or 0
            if isinstance(offset, list):  # an old form: an expression that adds it
                offset = DWARFExprParser(entry.cu.structs).parse_expr(offset)[0].args[0]
            if width := _attribute(entry, "bit_size"):
                yield _name(entry), _bit_field(entry, kind, offset, width)
            elif _name(entry):
                yield _name(entry), Member(kind, offset)
            else:  # the members of a base class, or of a struct without a name
                for name, member in kind.members().items():
                    yield name, member._replace(offset=offset + member.offset)

    @cached_property
    def functions(self) -> list[Function]:
        """A copy that the compiler has specialised takes other arguments, so it does not count."""
        code = {
            (x.name, x["st_value"] & self._code_mask): x["st_size"]
            for x in self.symbols
            if x["st_info"]["type"] == "STT_FUNC"
        }
        functions = []
        for name, file, entry in self._function_entries:
            linked = _text(_attribute(entry, "linkage_name")) or name
            symbol, low = self.linked.get(linked), entry.attributes.get("DW_AT_low_pc")
            address = low.value & self._code_mask if low else None
            if low and self._is_dll:  # it has no table of its functions
                code[linked, address] = entry.attributes["DW_AT_high_pc"].value
            if address is None and symbol and "DW_AT_ranges" in entry.attributes:
                address = symbol["st_value"] & self._code_mask
            if (linked, address) not in code:  # C++ gives a static function no linkage name
                mangled = f"_ZL{len(name)}{name}"
                linked = next((x for x, at in code if at == address and x.startswith(mangled)), "")
                linked = "" if "." in linked else linked
            given = (x for x in entry.iter_children() if x.tag == "DW_TAG_formal_parameter")
            size = code.get((linked, address))
            address = None if size is None else address
            parameters = tuple(map(self._type_behind, given))
            functions.append(Function(name, file, address, size or 0, parameters))
        described = {x.address for x in functions}
        others = ((name, at, size) for (name, at), size in code.items() if at not in described)
        return functions + [Function(name, "", at, size, ()) for name, at, size in others]

    def function(self, name: str) -> Function:
        found = [x for x in self.functions if name in (x.name, f"{x.file}::{x.name}")]
        there = {x.address: x for x in found if x.address is not None}
        symbol = self.linked.get(name)
        if len(there) > 1 and symbol and _is_global(symbol):  # it replaces a weak one
            there = {at: x for at, x in there.items() if at == symbol["st_value"] & self._code_mask}
        if len(there) == 1:
            return next(iter(there.values()))
        if there:
            full = " or ".join(f"{x.file}::{x.name}" for x in there.values())
            raise Misnamed(f"Several functions have the name {name}. Write {full}.")
        if found:
            raise Misnamed(
                f"The compiler has merged {name} into its callers, or the linker has left it out. "
                "Mark it __attribute__((used, noinline)), or name the function that calls it."
            )
        hint = hint_for(name, sorted({x.name for x in self.functions if x.file}))
        raise Misnamed(f"The firmware has no function {name}. {hint or 'hil inspect lists them.'}")

    def first_bytes(self, address: int, size: int) -> bytes | None:
        """Return what lies at an address of the binary before it runs."""
        for section in self._sections:
            offset = address - section["sh_addr"]
            if 0 <= offset <= section["sh_size"] - size:
                if section["sh_type"] == "SHT_NOBITS":
                    return bytes(size)
                self.elf.stream.seek(section["sh_offset"] + offset)
                return bytes(self.elf.stream.read(size))
        return None

    def is_writable(self, address: int) -> bool:
        within = (x for x in self._sections if 0 <= address - x["sh_addr"] < x["sh_size"])
        return any(x["sh_flags"] & SH_FLAGS.SHF_WRITE for x in within)

    def function_at(self, address: int) -> str | None:
        within = (x for x in self.functions if x.address and 0 <= address - x.address < x.size)
        return next((x.name for x in within), None)

    def line_of(self, address: int) -> str:
        """Return text such as "main.c:12, in step"."""
        function = f", in {name}" if (name := self.function_at(address)) else ""
        for unit in self._dwarf.iter_CUs() if self.has_debug_information else ():
            program, last, is_kept = self._dwarf.line_program_for_CU(unit), None, False
            for state in (x.state for x in program.get_entries() if x.state) if program else ():
                is_kept = is_kept if last else state.address != 0
                if last and is_kept and last.address <= address < state.address:
                    file = program["file_entry"][last.file - (program["version"] < 5)].name
                    return f"{PureWindowsPath(_text(file)).name}:{last.line}{function}"
                last = None if state.end_sequence else state
        return f"{address:#x}{function}"

    def call_before(self, address: int) -> str:
        """Return text such as ", called from main.c:12, in init" for an address of return."""
        place = self.line_of((address & self._code_mask) - 1)
        return f", called from {place}" if ":" in place and ", in hil_" not in place else ""

    def _macro(self, name: str) -> str | None:
        bodies = self._macro_table.get(name, set())
        if len(bodies) > 1:
            raise Misnamed(
                f"The macro {name} has several meanings. Write out the one that is meant."
            )
        return next(iter(bodies), None)

    @cached_property
    def _macro_table(self) -> dict[str, set[str]]:
        section, shared = map(self.elf.get_section_by_name, (".debug_macro", ".debug_str"))
        table: dict[str, set[str]] = {}
        for definition in _definitions(section.data(), shared.data()) if section and shared else ():
            if found := re.fullmatch(r"(\w+)(.*)", _text(definition), re.S):
                table.setdefault(found[1], set()).add(found[2])
        return table


def _definitions(data: bytes, strings: bytes) -> Iterator[bytes]:
    """Yield the text of each #define in .debug_macro, which pyelftools does not read."""
    stream = io.BytesIO(data)

    def skip_number() -> None:
        while stream.read(1) >= b"\x80":
            continue

    while len(header := stream.read(3)) == 3:
        stream.read(4 * (header[2] >> 1 & 1))
        while (code := (stream.read(1) or b"\0")[0]) != 0:
            if code in (DEFINE, UNDEFINE, START_FILE, DEFINE_SHARED, UNDEFINE_SHARED):
                skip_number()
            if code == START_FILE:
                skip_number()
            elif code in (DEFINE, UNDEFINE):
                text = stream.read(data.find(b"\0", stream.tell()) - stream.tell() + 1)
                yield from [text[:-1]] * (code == DEFINE)
            elif code in (DEFINE_SHARED, UNDEFINE_SHARED, IMPORT):
                start = int.from_bytes(stream.read(4), "little")
                yield from [strings[start : strings.find(b"\0", start)]] * (code == DEFINE_SHARED)
            elif code > IMPORT:
                return


def _is_global(symbol: Any) -> bool:
    return bool(symbol["st_info"]["bind"] != "STB_LOCAL")


def _array_of(element: Type, count: int) -> Type:
    base, bracket, inner = element.name.partition("[")
    name = f"{base}[{count or ''}]{bracket}{inner}"
    return replace(
        element, name=name, kind="array", size=count * element.size, count=count,
        target=lambda: element, members=dict,
    )  # fmt: skip


def _bit_field(entry: Any, kind: Type, offset: int, width: int) -> Member:
    first = _attribute(entry, "data_bit_offset")
    if first is None:  # before DWARF 5, bits count from the top of the word
        size = _attribute(entry, "byte_size") or kind.size
        first = 8 * (offset + size) - _attribute(entry, "bit_offset") - width
    start = first // (8 * kind.size) * kind.size
    if first + width > 8 * (start + kind.size):  # in a packed struct
        start, kind = first // 8, replace(kind, size=min(2 * kind.size, 8))
    return Member(kind, start, first - 8 * start, width)


def _holder(entry: Any, attribute: str) -> Any:
    """Return the entry that has an attribute: this one, or the declaration that it completes."""
    while f"DW_AT_{attribute}" not in entry.attributes:
        links = {"DW_AT_specification", "DW_AT_abstract_origin"} & entry.attributes.keys()
        if not links:
            return None
        entry = entry.get_DIE_from_attribute(links.pop())
    return entry


def _attribute(entry: Any, attribute: str) -> Any:
    holder = _holder(entry, attribute)
    return holder and holder.attributes[f"DW_AT_{attribute}"].value


def _text(value: bytes | None) -> str:
    return value.decode(errors="replace") if value else ""


def _name(entry: Any) -> str:
    return _text(_attribute(entry, "name"))
