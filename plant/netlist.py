"""A circuit as branches between nodes, in phase coordinates. The elements stamp it.

Each conductor of a branch is a source s, a resistor, an inductor and a capacitor in series, any of
which may be absent. With w the capacitor's voltage, and time per unit:

    l i′ + r i + w − s = Σ turns × (a node's voltage)        w′ = per_c i

The same turns say how much of i leaves each node. They are +1 and −1 for a plain conductor. A limb
of a transformer has a pair for each of its windings.
"""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from c_kernels.arrays import Reals

PHASES = "abc"
GROUND = "ground"

Nodes = tuple[str, ...]
Conductor = tuple[tuple[str, float], ...]  # its nodes, each with its turns
Wiring = tuple[Conductor, ...]


@cache
def phases_of(bus: str) -> Nodes:
    return tuple(f"{bus}.{phase}" for phase in PHASES)


@cache
def between(start: Nodes | str, end: Nodes | str) -> Wiring:
    """Return conductors from each node to its like. One node alone is a star point."""
    count = max(len(x) for x in (start, end) if not isinstance(x, str))
    starts, ends = ((x,) * count if isinstance(x, str) else x for x in (start, end))
    return tuple(((one, 1.0), (other, -1.0)) for one, other in zip(starts, ends, strict=True))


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

    A branch's name is also that of its currents, and `voltages` names what else can be probed.
    """

    def __init__(self, *elements: "Element") -> None:
        self.branches: list[Branch] = []
        self.values: list[float] = []
        self.voltages: dict[str, Wiring] = {}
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

    def add_coupled(self, name: str, wiring: Wiring, *, l: Reals, r: Reals) -> None:
        """Add conductors with mutual parts. The matrix `l` must be positive definite."""
        self.branches.append(Branch(name, wiring, True, False, False, False, True, ()))
        self.values += np.array([l, r, np.zeros_like(l)]).ravel().tolist()


class Element(Protocol):
    def stamp(self, netlist: Netlist) -> None:
        """Add its branches, and name its voltages."""
