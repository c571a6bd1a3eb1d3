"""A circuit as branches between nodes, in phase coordinates. The elements stamp it.

Each conductor of a branch is a source s, a resistor, an inductor and a capacitor in series, any of
which may be absent. With w the capacitor's voltage, and time per unit:

    l i′ + r i + w − s = Σ turns × (a node's voltage)        w′ = per_c i

The same turns say how much of i leaves each node. They are +1 and −1 for a plain conductor. A
winding of a transformer has further ones, for the limb that it is wound on.
"""

from functools import cache
from typing import NamedTuple, Protocol

PHASES = "abc"
GROUND = "ground"

Nodes = tuple[str, ...]
Conductor = tuple[tuple[str, float], ...]  # its nodes, each with its turns
Wiring = tuple[Conductor, ...]
Matrix = tuple[tuple[float, ...], ...]


@cache
def phases_of(bus: str, phases: str = PHASES) -> Nodes:
    return tuple(f"{bus}.{phase}" for phase in phases)


@cache
def between(start: Nodes | str, end: Nodes | str, turns: float = 1.0) -> Wiring:
    """Return conductors from each node to its like. One node alone is a star point.

    The voltage at the `end` counts so many `turns` times.
    """
    count = max(len(x) for x in (start, end) if not isinstance(x, str))
    starts, ends = ((x,) * count if isinstance(x, str) else x for x in (start, end))
    return tuple(((one, 1.0), (other, -turns)) for one, other in zip(starts, ends, strict=True))


@cache
def all_but(phases: str) -> tuple[int, ...]:
    """Return the numbers of the other phases."""
    return tuple(n for n, phase in enumerate(PHASES) if phase not in phases)


class Branch(NamedTuple):
    """What a branch is made of, without the values."""

    name: str
    wiring: Wiring
    inductive: bool
    resistive: bool  # and not inductive
    capacitive: bool
    driven: bool
    coupled: bool
    open: tuple[int, ...]


class Netlist:
    """`branches` are its structure. `values` has l, r and per_c of each, one after the other.

    A branch is named after its element, as in `cable.i`. So the current into any element is known.
    """

    def __init__(self, *elements: "Element") -> None:
        self.branches: list[Branch] = []
        self.values: list[float] = []
        for element in elements:
            element.stamp(self)

    def add(
        self,
        name: str,
        wiring: Wiring,
        *,
        l: float = 0.0,
        r: float = 0.0,
        per_c: float = 0.0,
        driven: bool = False,
        open: tuple[int, ...] = (),
    ) -> None:
        """Add like conductors. If `driven`, each has a source. Those in `open` carry nothing."""
        self.branches.append(
            Branch(name, wiring, l > 0, r > 0 and not l, per_c > 0, driven, False, open)
        )
        self.values += (l, r, per_c)

    def add_coupled(self, name: str, wiring: Wiring, **parts: Matrix) -> None:
        """Add conductors with matrices `l`, `r` or `per_c`. Each is 0, or positive definite."""
        none = [[0.0] * len(wiring)] * len(wiring)
        l, r, per_c = (
            [float(x) for row in parts.get(key, none) for x in row] for key in ("l", "r", "per_c")
        )
        kinds = any(l), any(r) and not any(l), any(per_c)
        self.branches.append(Branch(name, wiring, *kinds, False, True, ()))
        self.values += l + r + per_c


class Element(Protocol):
    @property
    def name(self) -> str: ...

    def __hash__(self) -> int: ...

    def stamp(self, netlist: Netlist) -> None:
        """Add its branches."""
