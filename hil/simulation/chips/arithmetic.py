"""Integer arithmetic as the chip does it.

A division by 0 gives 0, as on a Cortex-M, where this computer would crash.

With an int of 16 bits, each operation is cast back to the type that it has on the chip. That type
follows from the *kinds* of its operands, joined by a bitwise or: SIGNED and UNSIGNED have 16 bits,
and all else is WIDE. The kind of a variable is a constant expression, since only the compiler knows
its type. So what was a constant stays one, and nothing is evaluated twice.

The code has this computer's types already, but still the chip's literals.
"""

import re
import sys
from collections.abc import Iterable
from typing import NamedTuple

from hil.simulation.chips.c_text import HERE, PRIMARY, TYPE_WORDS, copy_of, group_end, is_type
from hil.simulation.chips.chip import Chip

SIGNED, UNSIGNED, WIDE = "1", "2", "4"
WHOLE_WORD = f"_Generic({{}}, unsigned short: {UNSIGNED}, unsigned: {UNSIGNED}, default: {SIGNED})"
UNKNOWN = "hil_cannot_tell_the_width_of_this_bit_field__cast_it_to_int"
TOKEN = re.compile(
    rf"\s*({PRIMARY.pattern}|->|\+\+|--|&&|\|\||\.\.\.|(?:<<|>>|[-+*/%&|^<>=!])=?|\S)"
)
OPERATOR = re.compile(r"[-+*/%&|^<>~]|[=!]=")
DIVISION = re.compile("[/%]")
INTEGER = re.compile(r"(0[xX][\da-fA-F]+|0[bB][01]+|\d+)([uU]?)")
WIDE_TYPE = re.compile(r"\*|\b(?:int|long|float|double)\b")
LEVELS = ("||", "&&", "|", "^", "&", "== !=", "< > <= >=", "<< >>", "+ -", "* / %")
PRECEDENCE = {sign: n for n, signs in enumerate(LEVELS) for sign in signs.split()}
COMPARISONS = ("==", "!=", "<", ">", "<=", ">=")
SIZES = ("sizeof", "__alignof__", "_Alignof")
TYPE_OF = ("__typeof__", "__typeof", "typeof")
# The parentheses that follow one of these are no operand.
HEADS = {"if", "while", "for", "switch", "__attribute__", "_Alignas", *TYPE_OF}
KEYWORDS = {"return", "case", "default", "else", "do", "goto", "static", "extern", "register"}
KEYWORDS |= {"typedef", "inline", "restrict", "__restrict", *HEADS, *TYPE_WORDS}


class Part(NamedTuple):
    """A piece of code up to `end`, as `text` rewrites it. Only an expression has `kinds`.

    `like` is a shorter expression, whose type on this computer is the same if it is WIDE.
    """

    end: int
    text: str
    like: str = ""
    kinds: frozenset[str] = frozenset()

    @property
    def is_small_number(self) -> bool:
        """Whether it is the same as an int and as an unsigned int."""
        return self.kinds == {SIGNED} and self.like[0].isdigit()


def with_its_arithmetic(code: str, typedefs: Iterable[str], chip: Chip) -> str:
    return _Rewriter(code, set(typedefs), chip.int_bits == 16).inside(0, len(code))


def _divisor(left: Part, right: Part, text: str, also: str = "1") -> str:
    """Return it as a number of 64 bits that is never 0, if it is a variable of at most 32."""
    quotient = f"({left.like} / {right.like})"
    is_word = f"__builtin_classify_type({quotient}) == 1 && sizeof {quotient} <= 4"
    varies = f"!__builtin_constant_p({copy_of(text)})"
    checked = f"hil_divisor((__typeof__{quotient})({copy_of(text)}), {HERE})"
    return f" __builtin_choose_expr({is_word} && {varies} && {also}, {checked}, {text})"


def _assigned_divisor(left: Part, right: Part) -> Part:
    """In 64 bits, a negative number would not become unsigned first."""
    mixes = f"_Generic({left.like} / {right.like}, unsigned: 1, default: 0)"
    is_signed = f"_Generic({left.like}, int: 1, short: 1, signed char: 1, default: 0)"
    return right._replace(text=_divisor(left, right, right.text, f"!({mixes} && {is_signed})"))


def _wrapped(part: Part) -> Part:
    if WIDE in part.kinds:
        return part
    kind = " | ".join(sorted(part.kinds))
    narrow = f"__builtin_choose_expr(({kind}) == {SIGNED}, (short)0, (unsigned short)0)"
    chosen = f"__builtin_choose_expr(({kind}) >= {WIDE}, {part.like}, {narrow})"
    return part._replace(text=f" ((__typeof__({chosen}))({part.text}))")


def _combined(left: Part, sign: str, spelt: str, right: Part) -> Part:
    """`spelt` is the sign with the white space before it."""
    kinds, one, other = left.kinds | right.kinds, left.text, right.text
    may_mix = WIDE not in kinds and not (left.is_small_number or right.is_small_number)
    if may_mix and sign in (*COMPARISONS, "/", "%"):  # an int beside an unsigned int becomes one
        mixes = f"({' | '.join(sorted(kinds))}) == ({SIGNED} | {UNSIGNED})"
        usual = f"1 ? {left.like} : {right.like}"
        cast = f"(__typeof__(__builtin_choose_expr({mixes}, (unsigned short)0, {usual})))"
        one, other = f" {cast}({one})", f" {cast}({other})"
    whole = Part(right.end, one + spelt + other, f"({left.like} {sign} {right.like})", kinds)
    if sign in ("/", "%") and not right.like[0].isdigit():
        own = f"(__typeof__{whole.like})"
        whole = whole._replace(text=f" ({own}({own}({one}){spelt}{_divisor(left, right, other)}))")
    if sign in (*COMPARISONS, "&&", "||"):
        return whole._replace(like="(1)", kinds=frozenset({SIGNED}))
    if sign in ("<<", ">>"):
        whole = whole._replace(kinds=left.kinds)
    return whole if sign in (">>", "/", "%") else _wrapped(whole)


def _operand(end: int, text: str, like: str, kind: str | None = None) -> Part:
    """Without a `kind`, the compiler tells it. The comma gives a bit field a size."""
    narrow = f"_Generic({like}, unsigned short: {UNSIGNED}, default: {SIGNED})"
    kind = kind or f"(sizeof((void)0, {like}) > 2 ? {WIDE} : {narrow})"
    return Part(end, text, like, frozenset({kind}))


def _literal(end: int, text: str) -> Part:
    word = text.strip()
    if not (found := INTEGER.fullmatch(word)):
        return _operand(end, text, copy_of(word), SIGNED if word.endswith("'") else WIDE)
    digits, is_decimal = found[1], found[1][0] != "0"
    value = int(digits, 8 if not is_decimal and digits.isdigit() else 0)
    if value < 2**15 and not found[2]:
        return _operand(end, text, word, SIGNED)
    if value < 2**16 and (found[2] or not is_decimal):
        return _operand(end, f" ((unsigned short){text})", f"(unsigned short){word}", UNSIGNED)
    return _operand(end, text, word, WIDE)


def _bit_fields(code: str) -> dict[str, str]:
    """Return the kind of each by its name, for Clang. Only GCC's types tell a field's width.

    Where members of one name differ, the kind is a name that does not compile, and says why.
    """
    kinds: dict[str, set[str | None]] = {}
    for opening in re.finditer(r"\b(?:struct|union)\b[^{};=]*\{", code):
        body = code[opening.end() : group_end(code, opening.end() - 1)]
        for name, width in re.findall(r"(\w+)\s*(?::([^,;]*))?[,;]", body):
            bits = re.fullmatch(r"[\s(]*([1-9]\d*)[uU]?[\s)]*", width)
            kind = SIGNED if bits and int(bits[1]) < 16 else WHOLE_WORD if bits else UNKNOWN
            is_plain = not width or (bits and int(bits[1]) > 16)
            kinds.setdefault(name, set()).add(None if is_plain else kind)
    return {
        name: (found.pop() if len(found) == 1 else None) or UNKNOWN
        for name, found in kinds.items()
        if found != {None}
    }


class _Rewriter:
    """It knows expressions. Declarations and statements are only what lies between those."""

    def __init__(self, code: str, typedefs: set[str], is_narrow: bool) -> None:
        self._code, self._typedefs, self._is_narrow = code, typedefs, is_narrow
        self._changing = OPERATOR if is_narrow else DIVISION
        bodies = re.findall(r"\benum\b[^{};()]*(\{[^{}]*)", code)
        self._bit_fields = _bit_fields(code) if is_narrow and sys.platform == "win32" else {}
        self._enumerators = set(re.findall(r"[{,]\s*([A-Za-z_]\w*)", "".join(bodies)))

    def _token(self, place: int) -> tuple[str, Part]:
        found = TOKEN.match(self._code, place)
        return (found[1], Part(found.end(), found[0])) if found else ("", Part(place, ""))

    def _is_reserved(self, word: str) -> bool:
        return word in KEYWORDS or is_type(word, self._typedefs)

    def inside(self, place: int, end: int) -> str:
        if not self._changing.search(self._code, place, end):
            return self._code[place:end]
        return self._parts(place, end)[1]

    def _parts(self, place: int, end: int) -> tuple[list[Part], str]:
        parts, before = list[Part](), ""
        while (found := self._token(place))[0] and found[1].end <= end:
            word, part = found
            if word in "[{" or (word == "(" and before in HEADS):
                part = self._group(part)
            elif before not in ("struct", "union", "enum"):
                part = self._binary(place) or part
            if before in ("/=", "%=") and part.kinds and parts[-2].kinds:
                is_whole = self._token(part.end)[0] in (";", ")", ",")
                part = _assigned_divisor(parts[-2], part) if is_whole else part
            parts.append(part)
            place, before = part.end, word
        return parts, "".join(x.text for x in parts) + self._code[place:end]

    def _group(self, opening: Part) -> Part:
        end = group_end(self._code, opening.end - 1)
        return Part(end, opening.text + self.inside(opening.end, end - 1) + self._code[end - 1])

    def _binary(self, place: int, least: int = 0) -> Part | None:
        left = self._unary(place)
        while left:
            sign, spelt = self._token(left.end)
            level = PRECEDENCE.get(sign, -1)
            if level < least or not (right := self._binary(spelt.end, level + 1)):
                break
            left = _combined(left, sign, spelt.text, right)
            left = left if self._is_narrow else left._replace(kinds=frozenset({WIDE}))
        return left

    def _unary(self, place: int) -> Part | None:
        part = self._with_prefixes(place)
        if self._is_narrow or not (part and part.kinds):
            return part
        return part._replace(kinds=frozenset({WIDE}))

    def _with_prefixes(self, place: int) -> Part | None:
        word, first = self._token(place)
        if self._begins_a_type(place):
            return self._cast(place, self._group(first))
        if word in SIZES and self._begins_a_type(first.end):
            group = self._group(self._token(first.end)[1])
            return _operand(group.end, first.text + group.text, "sizeof 0", WIDE)
        if word not in ("-", "+", "~", "!", "*", "&", "++", "--", "__extension__", *SIZES):
            return self._postfix(place, self._primary(word, first))
        if not (operand := self._unary(first.end)):
            return None
        whole = operand._replace(text=first.text + operand.text, like=f"({word} {operand.like})")
        if word in ("-", "~"):
            return whole if operand.is_small_number else _wrapped(whole)
        if word == "!":
            return _operand(whole.end, whole.text, "(1)", SIGNED)
        if word in ("+", "__extension__"):
            return whole
        return self._as_written(place, whole, WIDE if word in ("&", *SIZES) else None)

    def _as_written(self, start: int, part: Part, kind: str | None = None) -> Part:
        return _operand(part.end, part.text, f"({copy_of(self._code[start : part.end])})", kind)

    def _begins_a_type(self, place: int) -> bool:
        opening, first = self._token(place)
        return opening == "(" and self._is_reserved(self._token(first.end)[0])

    def _cast(self, start: int, cast: Part) -> Part | None:
        word, following = self._token(cast.end)
        if word == "{":
            values = self._group(following)
            literal = self._as_written(start, Part(values.end, cast.text + values.text))
            return self._postfix(start, literal)
        if not (operand := self._unary(cast.end)):
            return cast  # the parameters of a function
        written = copy_of(self._code[start : cast.end])
        kind = WIDE if WIDE_TYPE.search(written) else None
        return _operand(operand.end, cast.text + operand.text, f"({written}0)", kind)

    def _primary(self, word: str, first: Part) -> Part | None:
        if word == "(":
            return self._parenthesised(first)
        if re.match(r"""\.?\d|\w*["']\d""", word):
            literal = _literal(first.end, first.text)
            return literal if self._is_narrow else _operand(*first[:2], copy_of(word), WIDE)
        if not word.isidentifier() or self._is_reserved(word):
            return None
        if word in self._enumerators:
            return _operand(first.end, first.text, word, self._kind_of_enumerator(word))
        return _operand(first.end, first.text, word)

    @staticmethod
    def _kind_of_enumerator(name: str) -> str:
        """A local variable may have the same name."""
        value = f"__builtin_choose_expr(__builtin_constant_p({name}), {name}, 0x8000)"
        return f"({value} >= -0x8000 && {value} < 0x8000 ? {SIGNED} : {WIDE})"

    def _parenthesised(self, opening: Part) -> Part:
        end = group_end(self._code, opening.end - 1)
        parts, text = self._parts(opening.end, end - 1)
        whole = Part(end, f"{opening.text}{text})")
        signs = [x.text.strip() for x in parts if not x.kinds]
        if len(parts) == 1 and not signs:
            return parts[0]._replace(end=end, text=whole.text)
        if signs and set(signs) == {"?", ":"} and len(parts) == 2 * len(signs) + 1:
            values = [x for x, sign in zip(parts[::2], [*signs, ":"], strict=True) if sign == ":"]
            like = "".join(f"1 ? {x.like} : " for x in values[:-1]) + values[-1].like
            kinds = frozenset(kind for x in values for kind in x.kinds)
            return whole._replace(like=f"({like})", kinds=kinds)
        return self._as_written(opening.end - 1, whole, WIDE if text.lstrip()[:1] == "{" else None)

    def _postfix(self, start: int, part: Part | None) -> Part | None:
        while part and (found := self._token(part.end))[0] in ("(", "[", ".", "->", "++", "--"):
            (sign, more), name = found, ""
            if sign in "([":
                more = self._group(more)
            elif sign in (".", "->"):
                name, member = self._token(more.end)
                more = Part(member.end, more.text + member.text)
            before, part = part, self._as_written(start, Part(more.end, part.text + more.text))
            if sign in ("++", "--"):
                part = part._replace(kinds=before.kinds) if self._bit_fields else part
            elif kind := self._bit_fields.get(name):
                part = part._replace(kinds=frozenset({kind.format(part.like)}))
        return part
