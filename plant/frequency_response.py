"""Any netlist at any frequency, as phasors. Its loops T carry the currents i = T a, where

Tᵀ (s L + R + S / s) T a = Tᵀ (the sources' voltages)
"""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Complexes
from plant.netlist import GROUND, Netlist, Nodes, between
from plant.reduction import structure_of

PROBE = "[probe].i"
MOST_CELLS = 10**6  # of the matrices that are solved at once


class FrequencyResponse:
    """How the netlist answers a voltage in one `driven` branch, while all other sources are 0.

    In three conductors that voltage is of one `sequence`: 1 is the positive, and 0 the zero one.
    """

    def __init__(self, netlist: Netlist, driven: str, sequence: int = 1) -> None:
        structure = structure_of(tuple(netlist.branches))
        loops = structure.loops_with_impedance
        self._parts = [loops.T @ (x @ loops) for x in structure.matrices(netlist.values)]
        own = loops[structure.rows[driven]]
        turns = np.exp(-2j * np.pi / 3 * sequence * np.arange(len(own)))
        self._drive = turns @ own / np.sqrt(len(own))

    def admittance(self, s: NDArray[Any], leak: float = 0.0) -> Complexes:
        """Return that sequence of the branch's current. Each capacitor's pole is at s = −`leak`."""
        (l, r, per_c), drive = self._parts, self._drive
        if len(drive) < 2:
            z = s * l.sum() + r.sum() + (per_c.sum() / (s + leak) if per_c.any() else 0)
            return np.asarray(np.vdot(drive, drive) / z if len(drive) else 0 * s)
        found = []
        for part in np.array_split(s[:, None, None], 1 + len(s) * l.size // MOST_CELLS):
            z = part * l + r + per_c / (part + leak)
            found.append(np.linalg.solve(z, drive[None, :, None])[..., 0] @ drive.conj())
        return np.concatenate(found)


class Port:
    """The netlist as it is seen from some nodes. A source behind 1 pu of resistance probes it."""

    def __init__(self, netlist: Netlist, nodes: Nodes, sequence: int = 1) -> None:
        probed = deepcopy(netlist)
        probed.add(PROBE, between(GROUND, nodes), r=1.0, driven=True)
        self._response = FrequencyResponse(probed, PROBE, sequence)

    def impedance(self, s: NDArray[Any], leak: float = 0.0) -> Complexes:
        """Where no current can flow, it is vast."""
        return 1 / (self._response.admittance(s, leak) + 1e-100) - 1
