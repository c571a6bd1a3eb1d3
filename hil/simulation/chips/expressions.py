"""The C expressions that name a variable or a register, such as `TIM1->CCR1` or `adc.v[2]`."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

from hil.simulation.chips.c_text import TYPE_WORDS
from hil.simulation.chips.latches import latches_of

TOKEN = re.compile(r"(?:[\w-]+\.(?:c|cpp|cc|cxx)::)?(?:\w+::)*\w+|->|<<|>>|\S")
NUMBER = re.compile(r"(0[xX][\da-fA-F]+|0[bB][01]+|\d+)[uUlL]*")
OPERATORS: tuple[dict[str, Callable[[int, int], int]], ...] = (
    {"|": operator.or_},
    {"^": operator.xor},
    {"&": operator.and_},
    {"<<": lambda x, n: x << min(n, 64), ">>": operator.rshift},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.floordiv, "%": operator.mod},
)
MOST_TOKENS = 2000
MOST_LISTED = 12
Macros = Callable[[str], str | None]


class Misnamed(Exception):
    """It says what is wrong with an expression, as a sentence."""


@dataclass(frozen=True)
class Type:
    """`kind` is integer, real, pointer, array, struct or other. Sizes are in bytes."""

    name: str
    kind: str
    size: int = 0
    is_signed: bool = False
    is_const: bool = False
    is_volatile: bool = False
    count: int = 0
    target: Callable[[], "Type"] = lambda: Type("void", "other")
    members: Callable[[], dict[str, "Member"]] = dict


class Member(NamedTuple):
    """A bit field has a `width`."""

    type: Type
    offset: int
    shift: int = 0
    width: int = 0


class Place(NamedTuple):
    """It lies at an offset from an `address` of the chip, or if that is None, within the binary.

    With further offsets it lies behind pointers: each one is added to what the place so far holds.
    """

    address: int | None
    offsets: tuple[int, ...]

    def moved(self, by: int) -> "Place":
        return Place(self.address, (*self.offsets[:-1], self.offsets[-1] + by))


@dataclass(frozen=True)
class Thing:
    """What an expression names. `latches` are the registers that act on it, with their actions."""

    type: Type
    place: Place
    shift: int = 0
    width: int = 0
    latches: tuple[tuple[Place, Place, int], ...] = ()


class Pointer(NamedTuple):
    to: Thing


Value = int | Thing | Pointer


class Scope(Protocol):
    def value_of(self, name: str) -> Value: ...

    def type_of(self, words: list[str]) -> Type | None: ...


def expanded(text: str, macros: Macros) -> list[str]:
    """Return its tokens, with each macro replaced."""
    return _expanded(TOKEN.findall(text), macros, frozenset())


def _expanded(tokens: list[str], macros: Macros, within: frozenset[str]) -> list[str]:
    result: list[str] = []
    rest = tokens[::-1]
    while rest and len(result) < MOST_TOKENS:
        token = rest.pop()
        body = macros(token) if token.isidentifier() and token not in within else None
        if body is None or (body.startswith("(") and rest[-1:] != ["("]):
            result.append(token)
            continue
        arguments: dict[str, list[str]] = {}
        if body.startswith("("):
            names, _, body = body[1:].partition(")")
            given = (_expanded(x, macros, within) for x in _arguments(rest))
            arguments = dict(zip(re.findall(r"\w+", names), given, strict=False))
        filled = [x for word in TOKEN.findall(body) for x in arguments.get(word, [word])]
        pasted = TOKEN.findall(" ".join(filled).replace(" # # ", ""))
        result += _expanded(pasted, macros, within | {token})
    return result


def _arguments(rest: list[str]) -> list[list[str]]:
    """Take a list in parentheses off the end of reversed tokens."""
    arguments: list[list[str]] = [[]]
    depth = 0
    rest.pop()
    while rest and ((token := rest.pop()) != ")" or depth):
        depth += (token == "(") - (token == ")")
        if token == "," and not depth:
            arguments.append([])
        else:
            arguments[-1].append(token)
    return arguments


class _Nothing:
    def value_of(self, name: str) -> Value:
        raise Misnamed(f"{name} is no number.")

    def type_of(self, words: list[str]) -> None:
        return None


@lru_cache(maxsize=4096)
def constant_of(text: str) -> int | None:
    """Return the value of an expression that is made of integers alone."""
    if re.search(r"(?<![\w.])[A-Za-z_]|[.\"']", text):
        return None
    try:
        value = evaluate(TOKEN.findall(text), _Nothing())
    except Misnamed:
        return None
    return value if isinstance(value, int) else None


def evaluate(tokens: list[str], scope: Scope) -> Value:
    parser = _Parser(tokens, scope)
    try:
        value = parser.binary()
    except (ZeroDivisionError, ValueError, RecursionError):
        raise Misnamed("It cannot be computed.") from None
    parser.expect("")
    return value


class _Parser:
    def __init__(self, tokens: list[str], scope: Scope) -> None:
        self._rest, self._scope = ["", "", *tokens[::-1]], scope

    def _take(self, *tokens: str) -> str | None:
        return self._rest.pop() if self._rest[-1] in tokens else None

    def expect(self, token: str) -> None:
        if self._take(token) is None:
            found = f"has {self._rest[-1]!r}" if self._rest[-1] else "ends"
            raise Misnamed(f"It {found} where C has {repr(token) if token else 'nothing more'}.")

    def binary(self, level: int = 0) -> Value:
        if level == len(OPERATORS):
            return self._unary()
        left = self.binary(level + 1)
        while sign := self._take(*OPERATORS[level]):
            right = _number(self.binary(level + 1))
            if isinstance(left, int):
                left = OPERATORS[level][sign](left, right)
            elif sign == "&" and isinstance(left, Thing):
                left = _masked(left, right)
            elif sign in "+-":
                left = Pointer(_element(left, right if sign == "+" else -right))
            else:
                raise Misnamed(f"A wire cannot compute with {sign}. Use scale, offset or `& MASK`.")
        return left

    def _unary(self) -> Value:
        if sign := self._take("-", "+", "~"):
            number = _number(self._unary())
            return {"-": -number, "+": number, "~": ~number}[sign]
        if self._take("*"):
            return _element(self._unary(), 0)
        if self._take("&"):
            return Pointer(_thing(self._unary()))
        if self._take("("):
            if cast := self._cast():
                return _converted(self._unary(), *cast)
            value = self.binary()
            self.expect(")")
        elif number_text := NUMBER.fullmatch(self._rest[-1]):
            digits = number_text[1]
            value = int(digits, 8 if re.fullmatch(r"0\d+", digits) else 0)
            self._rest.pop()
        elif re.match(r"\w", self._rest[-1]):
            value = self._scope.value_of(self._rest.pop())
        else:
            raise Misnamed("It is no name of a variable, as C would write it.")
        return self._postfix(value)

    def _cast(self) -> tuple[Type, bool] | None:
        if ")" not in self._rest:
            return None
        inside = self._rest[::-1][: self._rest[::-1].index(")")]
        words = [x for x in inside if x not in ("const", "volatile", "__IO", "__I", "__O")]
        is_pointer = words[-1:] == ["*"]
        if not (words and all(x.isidentifier() for x in words[: -1 if is_pointer else None])):
            return None
        kind = self._scope.type_of(words[:-1] if is_pointer else words)
        if kind is None and (is_pointer or words[0] in TYPE_WORDS):
            raise Misnamed(f"The firmware uses no type {' '.join(words).removesuffix(' *')}.")
        if kind:
            del self._rest[-len(inside) - 1 :]
        return (kind, is_pointer) if kind else None

    def _postfix(self, value: Value) -> Value:
        while sign := self._take("[", ".", "->"):
            if sign == "[":
                value = _element(value, _number(self.binary()))
                self.expect("]")
            else:
                is_struct = isinstance(value, Thing) and value.type.kind != "pointer"
                whole = value if is_struct and isinstance(value, Thing) else _element(value, 0)
                value = member_of(whole, self._rest.pop())
        return value


def _number(value: Value) -> int:
    if not isinstance(value, int):
        raise Misnamed("It has a variable where a constant must be.")
    return value


def _thing(value: Value) -> Thing:
    if not isinstance(value, Thing):
        raise Misnamed("It takes the address of what is no variable.")
    return value


def _converted(value: Value, kind: Type, is_pointer: bool) -> Value:
    if not is_pointer and kind.kind != "pointer":
        return value
    place = Place(value % 2**32, (0,)) if isinstance(value, int) else _element(value, 0).place
    return Pointer(Thing(kind if is_pointer else kind.target(), place))


def _element(value: Value, index: int) -> Thing:
    if isinstance(value, Pointer):
        return replace(value.to, place=value.to.place.moved(index * value.to.type.size))
    if isinstance(value, int):
        raise Misnamed(f"A number is no pointer. Write it as in *(uint32_t *){value:#x}.")
    kind, place = value.type, value.place
    if kind.kind == "pointer":
        place = Place(place.address, (*place.offsets, 0))
    elif kind.kind != "array":
        raise Misnamed(f"It takes an element of a {kind.name}, which is no array.")
    elif not 0 <= index < (kind.count or index + 1):
        raise Misnamed(f"That array has the elements 0 to {kind.count - 1}.")
    return Thing(_within(kind, kind.target()), place.moved(index * kind.target().size))


def _within(whole: Type, part: Type) -> Type:
    if whole.kind == "pointer":
        return part
    const, volatile = whole.is_const or part.is_const, whole.is_volatile or part.is_volatile
    return replace(part, is_const=const, is_volatile=volatile)


def member_of(whole: Thing, name: str) -> Thing:
    members = whole.type.members()
    if name not in members:
        hint = hint_for(name, list(members))
        if whole.type.kind != "struct":
            hint = 'The table of a wire needs the key signal, as in { signal = "e_a V" }.'
        raise Misnamed(f"A {whole.type.name} has no member {name}. {hint}")
    member = members[name]
    place = whole.place.moved(member.offset)
    latches = tuple(
        (place, whole.place.moved(members[latch].offset), action)
        for latch, action in latches_of(name).items()
        if latch in members and members[latch].type.size == member.type.size == 4
    )
    kind = _within(whole.type, member.type)
    return Thing(kind, place, member.shift, member.width, latches or whole.latches)


def parts_of(whole: Thing) -> dict[str, Thing]:
    """Return the members or the elements, each with what is written after the name of the whole."""
    if whole.type.kind == "array":
        return {f"[{n}]": _element(whole, n) for n in range(whole.type.count)}
    return {f".{name}": member_of(whole, name) for name in whole.type.members()}


def _masked(whole: Thing, mask: int) -> Thing:
    shift, width = (mask & -mask).bit_length() - 1, mask.bit_count()
    if whole.type.kind != "integer":
        raise Misnamed(f"A mask is for an integer, and this is a {whole.type.name}.")
    if mask <= 0 or mask >> shift != 2**width - 1 or mask >> (whole.width or 8 * whole.type.size):
        raise Misnamed(f"The mask {mask:#x} must be one run of bits, within the variable.")
    unsigned = replace(whole.type, is_signed=False)
    return replace(whole, type=unsigned, shift=whole.shift + shift, width=width)


def hint_for(name: str, known: list[str]) -> str:
    """Return a sentence that suggests the closest name, without a list of hundreds."""
    if alike := [x for x in known if x.lower() == name.lower()]:
        return f"Did you mean {alike[0]}?"
    from controller.table import nearest

    hint = nearest(name, known) if known else ""
    return hint if len(known) <= MOST_LISTED or hint.endswith("?") else ""
