"""What channels' names say of their phases.

A name alone says little: "Bus Vab" holds a u, an s, an a and a b. So each letter that could be a
phase is one reading of the name, and channels belong together where only that letter differs.
"""

import operator
import re
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from itertools import chain, combinations
from typing import NamedTuple

from hil.recordings.recording import Channel

ALPHABETS = ("abc", "123", "rst", "uvw", "ryb", "xyz")
LOOKALIKES = str.maketrans("авс", "abc")  # Cyrillic
BETWEEN = r"(?:[-–_ ,./]|\s-\s|\sto\s)?(?:l|ph)?"
VOLTAGE = re.compile(r"[uv][ _(-]*l?$|volt|spannung|tensi|напряж|电压|電圧")
NUMBERED = re.compile(r"(?:[uv]|l|ph|phase|volt[a-z]*)[ _(-]*$")
CURRENT = re.compile(r"(?<![a-z])i[a-z]?[ _(-]*l?$|curr|strom")
LINE_TO_LINE = re.compile(r"(?<![a-z])[uv]?_?(?:l-?l|p-?p|ph-ph)(?![a-z])|line.to.line|phase.to.ph")
# A maker may number its inputs, as in F5-VA and F6-VB. The number of a bus is no such thing.
INPUT_NUMBER = re.compile(r"((?:bus|busbar|bb|bay|feeder|section)[ _#-]*\d+)|\d")
LONGEST = 200


class Label(NamedTuple):
    """`phases` is (0,) for phase a, and (0, 1) for the voltage from a to b."""

    before: str
    alphabet: str
    phases: tuple[int, ...]
    after: str


def labels(name: str) -> Iterator[Label]:
    text = name.lower().translate(LOOKALIKES)[:LONGEST]
    for alphabet in ALPHABETS:
        apart = (r"(?<!\d)", r"(?!\d)") if alphabet.isdigit() else ("", "")
        for body in (f"([{alphabet}])", f"([{alphabet}]){BETWEEN}([{alphabet}])"):
            for found in re.finditer(f"{apart[0]}(?=({body}){apart[1]})", text):
                phases = tuple(alphabet.index(letter) for letter in found.groups()[1:])
                if len(set(phases)) == len(phases):
                    yield Label(text[: found.start()], alphabet, phases, text[found.end(1) :])


def families(channels: list[Channel], volts: list[bool]) -> Iterator[list[Channel]]:
    """Yield each three phases, or two or three line voltages, that are named alike.

    `volts` tells for each channel whether its unit shows that it is a voltage.
    """
    left = list(zip(channels, volts, strict=True))
    for numbered in (False, True):
        groups: dict[tuple[str, str, str, int], list[tuple[int, Channel]]] = {}
        for channel, in_volts in left:
            for before, alphabet, phases, after in labels(channel.name):
                named = VOLTAGE.search(before) or VOLTAGE.search(f"{after}.")
                plain = alphabet.isdigit() and len(phases) == 1 and not NUMBERED.search(before)
                if (named or in_volts) and not plain and not CURRENT.search(before):
                    stem = INPUT_NUMBER.sub(r"\1", before) if numbered else before
                    key = stem, alphabet, after, len(phases)
                    groups.setdefault(key, []).append((_place(phases), channel))
        for (*_, letters), group in groups.items():
            places = len({place for place, _ in group})
            for found in sets_among(group) if places == 3 or places == letters == 2 else ():
                if len(found) == 3 or numbered:  # a pair's third may yet turn up
                    left = [x for x in left if not any(x[0] is c for c in found)]
                    yield found


def sets_among(group: list[tuple[int, Channel]]) -> list[list[Channel]]:
    """Take channels in the file's order, each with its phase. Return a channel of each phase.

    If one phase has spare channels, only those that follow each other are known to be a set.
    """
    places = sorted({place for place, _ in group})
    by_place = [[channel for place, channel in group if place == x] for x in places]
    if len(set(map(len, by_place))) == 1:
        return list(map(list, zip(*by_place, strict=True)))
    runs = (group[n : n + len(places)] for n in range(len(group)))
    return [[c for _, c in run] for run in runs if [place for place, _ in run] == places]


def has_a_stranger(channels: list[Channel]) -> bool:
    """Whether two are named alike, and the third otherwise, as in va, vb and ic."""
    stems = [{(x.before, x.alphabet, x.after) for x in labels(c.name)} for c in channels]
    distinct = len({channel.name for channel in channels}) == len(channels)
    alike = any(one & other for one, other in combinations(stems, 2))
    return distinct and alike and not set.intersection(*stems)


def is_named_voltage(channel: Channel) -> bool:
    return any(VOLTAGE.search(x.before) or VOLTAGE.search(f"{x.after}.") for x in _all(channel))


def is_named_current(channel: Channel) -> bool:
    return any(CURRENT.search(x.before) for x in _all(channel)) and not is_named_voltage(channel)


def _all(channel: Channel) -> list[Label]:
    """A name without a phase, such as "Current", is all that stands before one."""
    return [*labels(channel.name), Label(channel.name.lower()[:LONGEST], "", (), "")]


def _place(phases: tuple[int, ...]) -> int:
    """Return 0 for a, ab and ba; 1 for b, bc and cb; and 2 for the rest."""
    return phases[0] if len(phases) == 1 or _forwards(phases) else phases[1]


def _forwards(phases: tuple[int, ...]) -> bool:
    return (phases[0] + 1) % 3 == phases[1]


def line_places(channels: list[Channel]) -> list[tuple[int, bool]] | None:
    """If they are named as different line voltages, return which each is, and if it is forwards.

    Vbc gives (1, True), and Vac gives (2, False). COMTRADE's own phase field counts first.
    """
    for texts in ([c.phase for c in channels], [c.name for c in channels]):
        found = [[x for x in labels(text) if len(x.phases) == 2] for text in texts]
        for pairs in chain(_in_the_same_words(found), _in_any_words(found)):
            if len({_place(pair) for pair in pairs}) == len(channels):
                return [(_place(pair), _forwards(pair)) for pair in pairs]
    return None


def _in_the_same_words(found: list[list[Label]]) -> Iterator[list[tuple[int, ...]]]:
    by_words = [{(x.before, x.alphabet, x.after): x.phases for x in own} for own in found]
    for words in by_words[0]:
        if all(words in own for own in by_words):
            yield [own[words] for own in by_words]


def _in_any_words(found: list[list[Label]]) -> Iterator[list[tuple[int, ...]]]:
    """Leave out what all names have, as the "st" of "East". One pair in each must remain."""
    for alphabet in ALPHABETS:
        counts = [Counter(x.phases for x in own if x.alphabet == alphabet) for own in found]
        common = reduce(operator.and_, counts)
        if all((own - common).total() == 1 for own in counts):
            yield [next(iter(own - common)) for own in counts]


def says_line_to_line(channels: list[Channel]) -> bool:
    return all(LINE_TO_LINE.search(channel.name.lower()) for channel in channels)
