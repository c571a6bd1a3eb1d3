"""Reading points, each with the scale factor that it has at that moment."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hil.lab.modbus.client import DEVICE_FAILURE, Client, Refused
from hil.lab.modbus.points import MAX_READ, Point, Value, plan_reads

Words = dict[tuple[str, int], int]  # by table and address


class Reading(NamedTuple):
    """`exponent` is None if the point's scale factor is not available."""

    value: Value
    registers: list[int]
    exponent: float | None


class Reader(NamedTuple):
    """A request has `most` registers at most, and with `across_gaps` may span unwanted ones.

    It never spans one of the `holes`, which are addresses that the device may refuse.
    """

    client: Client
    most: int = MAX_READ
    across_gaps: bool = True
    holes: frozenset[int] = frozenset()

    def read(self, points: Mapping[str, Point]) -> dict[str, Reading]:
        """Like `read_once`, but a passing device failure gets a second try."""
        try:
            return self.read_once(points)
        except Refused as refusal:
            if refusal.code != DEVICE_FAILURE:
                raise
        return self.read_once(points)

    def read_once(self, points: Mapping[str, Point]) -> dict[str, Reading]:
        """Some devices change their scale factors as they go.

        A factor that does not come in the same reply as its point is read on both sides of it.
        If the two differ, the value is not available.
        """
        pairs = [(x, x.scale_factor) for x in points.values() if x.scale_factor]
        wanted = [*points.values(), *(factor for _, factor in pairs)]
        requests = plan_reads(wanted, self.most, self.across_gaps, self.holes)

        def turn(point: Point) -> int:
            return next(
                n
                for n, (table, addresses) in enumerate(requests)
                if table == point.table and point.address in addresses
            )

        before = self._fetch(factor for point, factor in pairs if turn(factor) > turn(point))
        words = self._fetch(wanted)
        after = self._fetch(factor for point, factor in pairs if turn(factor) < turn(point))
        moved = {
            at for other in (before, after) for at, x in other.items() if x != words.get(at, x)
        }
        return {name: _reading(point, words, moved) for name, point in points.items()}

    def _fetch(self, points: Iterable[Point]) -> Words:
        return {
            (table, address): word
            for table, addresses in plan_reads(points, self.most, self.across_gaps, self.holes)
            for address, word in zip(addresses, self.client.read(table, addresses), strict=True)
        }


def _places(point: Point) -> list[tuple[str, int]]:
    return [(point.table, address) for address in range(point.address, point.end)]


def _reading(point: Point, words: Words, moved: set[tuple[str, int]]) -> Reading:
    registers, exponent = [words[at] for at in _places(point)], 0.0
    if factor := point.scale_factor:
        given = _reading(factor, words, moved).value
        if not isinstance(given, float) or abs(given) > 10 or moved.intersection(_places(factor)):
            return Reading(None, registers, None)
        exponent = given
    return Reading(point.decode(registers, exponent), registers, exponent)


def values_of(readings: Mapping[str, Reading]) -> dict[str, Value]:
    return {name: reading.value for name, reading in readings.items()}
