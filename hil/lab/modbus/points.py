"""Values in Modbus registers."""

import math
import struct
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

MAX_READ = 125
BIT_TABLES = ("coil", "discrete")
# Each type's format, and what SunSpec puts there for "not implemented".
TYPES: dict[str, tuple[str, float]] = {
    "int16": ("h", -0x8000),
    "sunssf": ("h", -0x8000),
    "pad": ("h", -0x8000),
    "int32": ("i", -0x80000000),
    "int64": ("q", -(2**63)),
    "uint64": ("Q", 2**64 - 1),
    "float32": ("f", math.nan),
    "float64": ("d", math.nan),
    "acc32": ("I", 0),
    "acc64": ("Q", 0),
    **dict.fromkeys(("uint16", "enum16", "bitfield16"), ("H", 0xFFFF)),
    **dict.fromkeys(("uint32", "enum32", "bitfield32"), ("I", 0xFFFFFFFF)),
}

Value = float | str | None


@dataclass(frozen=True)
class Point:
    """A value is raw · `scale`, and times ten to the point `scale_factor` if there is one.

    `order` is that of the bytes of 0xAABBCCDD on the wire. `sunspec` says that the type's special
    value means "not implemented", which is None here, as are the raw values in `not_available`.
    """

    address: int
    type: str
    size: int
    unit: str = ""
    scale: float = 1.0
    scale_factor: "Point | None" = None
    order: str = "abcd"
    table: str = "holding"
    sunspec: bool = False
    not_available: tuple[float, ...] = ()

    @property
    def end(self) -> int:
        return self.address + self.size

    def decode(self, registers: Sequence[int], exponent: float = 0) -> Value:
        data = self._ordered(struct.pack(f">{self.size}H", *registers))
        if self.type == "string":
            return data.split(b"\0")[0].decode(errors="replace").strip() or None
        code, absent = TYPES[self.type]
        raw = struct.unpack(f">{code}", data)[0]
        if not math.isfinite(raw) or (self.sunspec and raw == absent) or raw in self.not_available:
            return None
        # Rounding undoes the noise of a factor such as 0.1, and of a float32.
        return float(f"{raw * self.scale * 10.0**exponent:.{7 if code == 'f' else 15}g}")

    def encode(self, value: Value, exponent: float = 0) -> list[int]:
        """Raises OverflowError if the value does not fit."""
        if self.type == "string":
            data = str(value or "").encode()[: 2 * self.size].decode(errors="ignore").encode()
        else:
            code, raw = TYPES[self.type]
            if value is not None:
                raw = float(value) / (self.scale * 10.0**exponent)
            try:
                data = struct.pack(f">{code}", raw if code in "fd" else round(raw))
            except (struct.error, ValueError):
                raise OverflowError(f"{value} does not fit the type {self.type}") from None
        return list(
            struct.unpack(f">{self.size}H", self._ordered(data.ljust(2 * self.size, b"\0")))
        )

    def _ordered(self, data: bytes) -> bytes:
        """Swap between big-endian and the wire's order. It is its own inverse."""
        words = [data[n : n + 2] for n in range(0, len(data), 2)]
        if self.order in ("badc", "dcba"):
            words = [word[::-1] for word in words]
        return b"".join(reversed(words) if self.order in ("cdab", "dcba") else words)


def size_of(kind: str) -> int:
    return struct.calcsize(f">{TYPES[kind][0]}") // 2


def holes_between(points: Collection[Point]) -> frozenset[int]:
    """Return the first address of each stretch that has none of the points."""
    return frozenset({x.end for x in points} - {x.address for x in points})


def plan_reads(
    points: Iterable[Point], most: int, across_gaps: bool, holes: Collection[int] = ()
) -> list[tuple[str, range]]:
    """Return few reads that cover the points. None ends inside a point, or crosses a hole."""
    reads: list[tuple[str, range]] = []
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        table, last = reads[-1] if reads else ("", range(0))
        open_gap = across_gaps and not any(last.stop <= x < point.address for x in holes)
        near = open_gap or point.address <= last.stop
        if table == point.table and near and point.end - last.start <= most:
            reads[-1] = table, range(last.start, max(last.stop, point.end))
        else:
            reads.append((point.table, range(point.address, point.end)))
    return reads
