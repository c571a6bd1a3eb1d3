"""What compilers for microcontrollers have beyond C: keywords, assembly, intrinsics and IQmath."""

import re
from collections.abc import Iterator

from hil.simulation.chips.c_text import (
    Edit,
    Preprocessed,
    copy_of,
    definition_of,
    edited,
    find_outside_groups,
    group_end,
    layout_of,
    split_outside_groups,
    text_before,
)
from hil.simulation.chips.chip import INCLUDE, Chip

KEYWORDS = (
    (r"\bextern(\s+)(?:__)?cregister\b", r"\1"),  # the processor's own registers become variables
    (r"\b(?:__interrupt|__irq|__ramfunc|__no_init|__root|__cregister|__far|__near)\b", ""),
    (r"\binterrupt(?=\s+(?:static\s+)?void\b)|(?<=\bvoid )interrupt(?=\s+\w)", ""),
    (r"\b__weak\b", "__attribute__((weak))"),
    (r"\b__packed(\s+)(struct|union)\b", r"\2\1__attribute__((packed))"),
    (r"\b__packed\b(?!\s*\))", "__attribute__((packed))"),
    (r"\b__forceinline\b", "inline"),
)
# These say where code lies, or how it is entered. This computer's compiler has other meanings.
ATTRIBUTE = re.compile(
    r"\b(?:__)?(?:interrupt|isr|naked|section|target|pcs)(?:__)?\b(?:\s*\([^()]*\))?"
)
ASSEMBLY = re.compile(
    r"\b(?:__asm__|__asm|asm)\b(?:\s*\b(?:__volatile__|__volatile|volatile)\b)?\s*\("
)
# These instructions change nothing that the bench has.
IDLE = re.compile(
    r"(?:nop|cpsi[de]|[di][sm]b|wf[ie]|sev|msr|vmsr|clrex|e?allow|meallow|m?edis|eint|dint|idle"
    r"|(?:set|clr)c +(?:intm|dbgm)|rpt *#\w+ *\|\| *nop|\.(?:ref|def|global|syntax|align))\b.*"
)
# Instructions with a result, as C. The operands are numbered as in the instruction.
RESULTS = {
    "mrs": "0",
    "vmrs": "0",
    "vsqrt.f32": "__builtin_sqrtf({1})",
    "vabs.f32": "__builtin_fabsf({1})",
    "ssat": "hil_saturated({2}, -(1LL << ({1} - 1)), (1LL << ({1} - 1)) - 1)",
    "usat": "hil_saturated({2}, 0, (1LL << {1}) - 1)",
    "qadd": "hil_saturated((long long){1} + {2}, -0x80000000LL, 0x7FFFFFFF)",
    "qsub": "hil_saturated((long long){1} - {2}, -0x80000000LL, 0x7FFFFFFF)",
    "clz": "hil_leading_zeros({1})",
    "rbit": "hil_reversed({1})",
    "rev": "__builtin_bswap32({1})",
    "rev16": "({1} & 0xFF00FF00u) >> 8 | ({1} & 0xFF00FFu) << 8",
    **dict.fromkeys(("ldrex", "ldrexh", "ldrexb"), "{1}"),
    **dict.fromkeys(("strex", "strexh", "strexb"), "({2} = {1}, 0)"),
}
UNKNOWN_ASSEMBLY = "hil_assembly_"
IQ_CALL = re.compile(r"\b_IQ(\d+)([a-z]\w*)\s*\((?!\s*(?:const\s+)?(?:long|int|int32_t|_iq\d*)\b)")


def without_keywords(code: str) -> str:
    for pattern, replacement in KEYWORDS:
        code = re.sub(pattern, replacement, code)
    edits = []
    for found in re.finditer(r"\b__attribute__\s*(?=\()", code):
        text = code[found.end() : group_end(code, found.end())]
        plain = ATTRIBUTE.sub(lambda x: layout_of(x[0]), text)
        edits.append(Edit(found.end(), found.end() + len(text), plain))
    return edited(code, edits)


def without_assembly(code: str, unit: Preprocessed, unknown: list[str]) -> str:
    """Assembly that has no translation is added to `unknown`, and calls a function of that number.

    No such function exists. So the linker refuses it, but only where the code is used.
    """
    edits = []
    for found in ASSEMBLY.finditer(code):
        end = group_end(code, found.end() - 1)
        template, *lists = split_outside_groups(copy_of(code[found.end() : end - 1]), ":")
        text = "".join(unit.strings[int(n)][1:-1] for n in re.findall(r'"(\d+)"', template))
        lines = (x.replace("\\t", " ").strip() for x in re.split(r"\\n|;", text.lower()))
        operands = [x for part in lists[:2] for x in split_outside_groups(part, ",") if "(" in x]
        statements = [_as_c(line, operands) for line in lines if line]
        before = text_before(code, found.start())
        if re.fullmatch(r"\w+", before) and before not in ("else", "do"):
            new = ""  # it names a variable's register
        elif None in statements:
            unknown.append(" ".join(re.sub(r"\\[nt]", " ", text).split()))
            new = f"{UNKNOWN_ASSEMBLY}{len(unknown) - 1}()"
        else:
            new = ", ".join(x for x in statements if x)
        edits.append(Edit(found.start(), end, new + layout_of(code[found.start() : end])))
    return edited(code, edits)


def _as_c(line: str, operands: list[str]) -> str | None:
    if IDLE.fullmatch(line):
        return ""
    instruction, _, rest = line.partition(" ")
    if instruction in ("bkpt", "estop0", "estop1"):
        return ""  # without a debugger, a C2000 goes on. What follows a breakpoint is a trap
    by_name = {f"%{n}": x[x.index("(") :] for n, x in enumerate(operands)}
    for operand in operands:
        if named := re.match(r"\s*\[\s*(\w+)", operand):
            by_name[f"%[{named[1].lower()}]"] = operand[operand.index("(") :]
    given = [x.strip().lstrip("#") for x in rest.split(",")]
    values = [by_name.get(x, x if x.isdigit() else None) for x in given]
    result = RESULTS.get(instruction)
    if result is None or values[0] is None:
        return None
    needed = {int(n) for n in re.findall(r"\{(\d)\}", result)}
    if needed and (len(values) != max(needed) + 1 or None in values):
        return None
    return f"{values[0]} = {result.format(*values)}"


def with_intrinsics(code: str, chip: Chip) -> str:
    """They get other names, since this computer's C library uses some of theirs."""
    prelude = (INCLUDE / "hil_iqmath.h").read_text()
    if chip.byte_bits == 16:
        prelude += (INCLUDE / "hil_c2000.h").read_text()
    known = set(re.findall(r"\bhil_(iq_\w+|_\w+)\(", prelude))
    return edited(code, [*_intrinsics(code, known), *_iq_calls(code, known)])


def _intrinsics(code: str, known: set[str]) -> Iterator[Edit]:
    for name in set(re.findall(r"\b_(_\w+)\s*\(", code)) & known:
        if definition_of(code, f"_{name}"):
            continue
        for found in re.finditer(rf"\b_{name}\s*\(", code):
            statement = code[
                max(code.rfind(x, 0, found.start()) for x in ";{}") + 1 : found.start()
            ]
            if re.match(r"\s*extern\b", statement):
                continue
            is_place = name.startswith("_byte")  # it can be assigned to
            yield Edit(found.start(), found.start() + 1, "(*hil_" if is_place else "hil_")
            if is_place:
                end = group_end(code, found.end() - 1)
                yield Edit(end, end, ")")


def _iq_calls(code: str, known: set[str]) -> Iterator[Edit]:
    for found in IQ_CALL.finditer(code):
        if f"iq_{found[2]}" in known and find_outside_groups(code, found.end(), ";") > found.end():
            call = f"hil_iq_{found[2]}({found[1]}, {layout_of(found[0])}"
            yield Edit(found.start(), found.end(), call)


def iqmath_header() -> str:
    """Return an IQmathLib.h, for sources that come without the one of their chip's maker."""
    prelude = (INCLUDE / "hil_iqmath.h").read_text()
    lines = ["#pragma once", "#ifndef GLOBAL_Q", "#define GLOBAL_Q 24", "#endif"]
    lines += [
        "#if defined MATH_TYPE && MATH_TYPE",
        "#error For FLOAT_MATH, put the folder of TI's IQmathLib.h under include.",
        "#endif",
        "#define _IQsat(x, most, least) hil_saturated(x, least, most)",
        "#define _IQabs(x) __builtin_abs(x)",
    ]
    for k in range(1, 7):
        lines += [f"#define _IQmpy{2**k}(x) ((x) << {k})", f"#define _IQdiv{2**k}(x) ((x) >> {k})"]
    for n, q in [("", "GLOBAL_Q"), *((str(n), str(n)) for n in range(1, 31))]:
        lines += [
            f"typedef int _iq{n};",
            f"#define _IQ{n}(x) ((_iq)((x) * (long double)(1LL << {q})))",
            f"#define _IQ{n}abs _IQabs" if n else "",
            f"#define _IQtoIQ{n}(x) hil_iq_from(GLOBAL_Q, {q}, x)",
            f"#define _IQ{n}toIQ(x) hil_iq_from({q}, GLOBAL_Q, x)",
            f"#define _IQtoQ{n} _IQtoIQ{n}\n#define _Q{n}toIQ _IQ{n}toIQ",
        ]
        for name in re.findall(r"\bhil_iq_(\w+)\(int q\b", prelude):
            lines.append(f"#define _IQ{n}{name}(...) hil_iq_{name}({q}, __VA_ARGS__)")
    return "\n".join(lines) + "\n"
