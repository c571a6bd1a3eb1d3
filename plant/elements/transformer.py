"""A linear transformer of any usual vector group."""

import math
from typing import NamedTuple

from plant.netlist import GROUND, Netlist, Nodes, phases_of

THIRD = 1 / math.sqrt(3)
HOURS = {"y": 0, "d": 1, "z": -1}  # of the clock, by which the terminals lag their limbs


class Winding(NamedTuple):
    """`kind` is "y", "d" or "z". `neutral_r` is None where the star point floats."""

    nodes: Nodes
    kind: str
    neutral_r: float | None = None
    tap: float = 1.0


class Transformer(NamedTuple):
    """Three limbs, each with a node for its voltage. Half of r + jl is in each winding.

    The `end` lags the `start` by `clock` times 30°. `core` is the conductance of the iron loss plus
    j over the magnetising inductance. If it `saturates`, a `Core` drives that inductance.
    """

    name: str
    start: Winding
    end: Winding
    clock: int
    impedance: complex
    core: complex = 0j
    saturates: bool = False

    def stamp(self, netlist: Netlist) -> None:
        limbs = phases_of(f"{self.name}.limb")
        self._stamp_winding(netlist, "from", self.start, limbs, 1)
        # Each next limb lags by four hours, and a reversed winding by six.
        hours = (self.clock - HOURS[self.end.kind] + HOURS[self.start.kind]) % 12
        sign = -1 if hours % 4 else 1
        first = (hours + 6 * (sign < 0)) % 12 // 4
        self._stamp_winding(netlist, "to", self.end, limbs[first:] + limbs[:first], sign)
        across = tuple(((limb, 1.0),) for limb in limbs)
        if self.core.imag:
            netlist.add(f"{self.name}.i_m", across, l=1 / self.core.imag, driven=self.saturates)
        if self.core.real:
            netlist.add(f"{self.name}.i_fe", across, r=1 / self.core.real)

    def _stamp_winding(
        self, netlist: Netlist, side: str, winding: Winding, limbs: Nodes, sign: int
    ) -> None:
        nodes, star, turns = winding.nodes, f"{self.name}.star_{side}", 1 / winding.tap
        wiring = []
        for n, after in ((0, 1), (1, 2), (2, 0)):
            ends = (nodes[n], turns), (star, -turns)
            if winding.kind == "d":
                ends = (nodes[n], turns * THIRD), (nodes[after], -turns * THIRD)
            wound: tuple[tuple[str, float], ...] = ((limbs[n], -sign),)
            if winding.kind == "z":
                wound = (limbs[n], -sign * THIRD), (limbs[after], sign * THIRD)
            wiring.append(ends + wound)
        half = self.impedance / 2
        netlist.add(f"{self.name}.i_{side}", tuple(wiring), l=half.imag, r=half.real)
        if winding.neutral_r is not None:
            to_ground = (((star, 1.0), (GROUND, -1.0)),)
            netlist.add(f"{self.name}.i_n_{side}", to_ground, r=winding.neutral_r)
