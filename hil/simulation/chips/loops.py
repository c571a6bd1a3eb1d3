"""Loops that would never end here, since they wait for hardware or are the firmware's main loop.

Each `while`, and each `for` that has no third part, counts its turns. hil_runtime.c decides what
happens after too many.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hil.simulation.chips.c_text import (
    HERE,
    Edit,
    definition_of,
    edited,
    find_outside_groups,
    group_end,
    skip_space,
)

COUNTER = "for (hil_count hil_turns = {}, hil_once = 1; hil_once; hil_once = 0) "
EMPTY_BODY = re.compile(r"\)(?:[\s;{}]|continue\b)*")
EFFECT = re.compile(r"\+\+|--|(?<![=!<>])=(?!=)|<<=|>>=|[\w)\]]\s*\(")
ALWAYS = re.compile(r"[\s(]*(?:[1-9]\d*[uU]?|true|)[\s)]*")
NEVER = re.compile(r"[\s(]*(?:0[uU]?|false)[\s)]*")
DECLARATION = re.compile(r"\s*\w+[\s*&]+\w+\s*=[^=]")  # C++ allows one as a condition
CALL = re.compile(r"[;{}]\s*(?:return\b\s*)?(\w+)\s*(?=\()")
END_OF_MAIN = re.compile(r"[\s;]*(?:return\b[^;]*;\s*)?\}")


class Loop(NamedTuple):
    start: int
    condition: slice
    end: int


def last_calls(codes: Sequence[str], function: str) -> list[str]:
    """Return the function, the one that its last statement calls, and so on."""
    chain = [function]
    while found := next(filter(None, (_called_last(x, chain[-1]) for x in codes)), None):
        if found in chain:
            break
        chain.append(found)
    return chain


def _called_last(code: str, function: str) -> str | None:
    if not (defined := definition_of(code, function)):
        return None
    end = group_end(code, defined[1])
    for call in CALL.finditer(code, defined[1], end):
        rest = END_OF_MAIN.match(code, group_end(code, call.end()))
        if rest and rest.end() == end:
            return call[1]
    return None


def with_counted_loops(code: str, last: Sequence[str]) -> tuple[str, bool]:
    """Also return whether one of the start's `last` calls is here, and ends in an endless loop."""
    ends = {group_end(code, x[1]) for function in last if (x := definition_of(code, function))}
    edits, idles = [], False
    for loop in _loops(code):
        condition = code[loop.condition]
        if NEVER.fullmatch(condition) or DECLARATION.match(condition):
            continue
        rest = END_OF_MAIN.match(code, loop.end)
        leaves = re.search(r"\b(break|return|goto)\b", code[loop.start : loop.end])
        is_main = bool(rest and rest.end() in ends and _stands_alone(code, loop.start))
        test = condition if condition.strip() else f"1{condition}"
        if ALWAYS.fullmatch(condition) and is_main and (last[0] == "main" or not leaves):
            idles, counted = True, f"hil_idle({HERE}), {test}"
        elif ALWAYS.fullmatch(condition) and not leaves:
            counted = f"hil_forever(&hil_turns, {HERE}), {test}"
        else:
            counted = f"hil_turn(!!({test}), &hil_turns, {HERE})"
        first = "HIL_MOST_TURNS - 1" if _changes_nothing(code, loop) else 0
        edits.append(Edit(loop.start, loop.start, COUNTER.format(first)))
        edits.append(Edit(loop.condition.start, loop.condition.stop, counted))
    return edited(code, edits), idles


def _changes_nothing(code: str, loop: Loop) -> bool:
    """If such a loop takes one turn, it takes all, so they need not be counted out."""
    is_empty = EMPTY_BODY.fullmatch(code, loop.condition.stop, loop.end)
    is_while = code.startswith("while", loop.start)
    return bool(is_while and is_empty and not EFFECT.search(code[loop.condition]))


def _stands_alone(code: str, place: int) -> bool:
    """Whether a statement is not the body of an `if` or an `else`."""
    return code[:place].rstrip()[-1] in ";{}"


def _loops(code: str) -> Iterator[Loop]:
    tails = set()  # each `while` that ends a `do`
    for found in re.finditer(r"\b(?:do\b|(?:while|for)\s*\()", code):
        start, opening = found.start(), found.end() - 1
        if found[0] == "do":
            tail = skip_space(code, _statement_end(code, found.end()))
            if code.startswith("while", tail):
                tails.add(tail)
                opening = code.index("(", tail)
                end = group_end(code, opening)
                yield Loop(start, slice(opening + 1, end - 1), end)
        elif start not in tails:
            end = group_end(code, opening)
            first, last = opening + 1, end - 1
            if found[0].startswith("for"):
                first = find_outside_groups(code, first, ";") + 1
                last = find_outside_groups(code, first, ";")
                if first >= end or code[last + 1 : end - 1].strip():
                    continue
            yield Loop(start, slice(first, last), _statement_end(code, end))


def _statement_end(code: str, place: int) -> int:
    place = skip_space(code, place)
    if code.startswith("{", place):
        return group_end(code, place)
    if re.compile(r"do\b").match(code, place):
        return _statement_end(code, _statement_end(code, place + 2))
    if head := re.compile(r"(?:if|for|while|switch)\s*(?=\()").match(code, place):
        end = _statement_end(code, group_end(code, head.end()))
        other = re.compile(r"\s*else\b").match(code, end)
        return _statement_end(code, other.end()) if other and head[0].startswith("if") else end
    return find_outside_groups(code, place, ";") + 1
