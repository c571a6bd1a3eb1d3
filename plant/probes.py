"""Any voltage or current of a topology, from the source and the states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from plant.coordinates import SOURCE, TO_AXES, TO_PHASES, axes
from plant.layout import Layout
from plant.netlist import PHASES, phases_of
from plant.network import Network
from plant.reduction import structure_of
from plant.spans import ROUNDING, directions
from plant.state_space import StateSpace


class Probe(NamedTuple):
    """The phase voltages of a bus, or the currents from that bus into an `element`."""

    bus: str
    element: str = ""
    scale: float = 1.0


def probed(space: StateSpace, probes: Sequence[Probe], known: Reals | None = None) -> Reals:
    """Return [probe][phase][column]. With `known` values of the columns, return those instead."""
    columns = np.eye(space.coordinates.columns) if known is None else known
    pulsed = [n for n, parts in enumerate(space.layout.filters) if not parts.c]
    if pulsed:
        known = columns = without_pulses(space, columns, pulsed)
    joined = [
        n for n in pulsed if n not in (*dict(space.network.contactors), *space.layout.reduced)
    ]
    found = space.solved(known)
    drops, values = found.drops, np.empty((len(probes), len(PHASES), columns.shape[1]))
    for rows, (bus, element, scale) in zip(values, probes, strict=True):
        if element:
            rows[:] = space.structure.into(element, phases_of(bus)) @ found.i
        else:
            rows[:] = space.voltages(bus, drops)
            unit = next((n for n in joined if space.layout.site.places[n].bus == bus), None)
            rows += 0 if unit is None else _lacking(space, unit, rows, columns[SOURCE:])
        rows *= scale
    return values


def has_a_path_to_ground(layout: Layout, network: Network, element: str, bus: str) -> bool:
    """Return whether any loop leads through a fault or a load, and back by way of the ground."""
    structure = structure_of(tuple(layout.netlist(network).branches))
    to_ground = (structure.into(element, phases_of(bus)) @ structure.loops).sum(axis=0)
    return bool(np.abs(to_ground).max(initial=0) > ROUNDING)


def _drop(r: float, l: float, currents: Reals) -> Reals:
    return np.asarray(np.array([[r, -l], [l, r]]) @ currents)


def without_pulses(space: StateSpace, columns: Reals, units: list[int]) -> Reals:
    """An L filter passes its bridge's pulses on. Take that voltage from the filter's mean `e`."""
    columns = columns.copy()
    x, u = np.split(columns[SOURCE:], [space.coordinates.states])
    for n in units:
        f = space.layout.filters[n]
        drop = 0 if n in space.layout.reduced else _drop(f.r_i, f.l_i, x[axes("i", n)])
        u[2 * n : 2 * n + 2] = x[axes("e", n)] + drop
    return columns


def _lacking(space: StateSpace, unit: int, bus: Reals, x: Reals) -> Reals:
    """Return what makes the bus of such a filter agree with that `e`, where no fault holds it."""
    f, place = space.layout.filters[unit], space.layout.site.places[unit]
    terminals = (x[axes("e", unit)] - _drop(f.r_g, f.l_g, x[axes("ig", unit)])) / place.turns
    held = [np.zeros((1, len(PHASES)))]
    for fault in space.network.faults:
        touched = np.array([float(p in fault.phases and fault.bus == place.bus) for p in PHASES])
        floating = 0 if fault.grounded else np.outer(touched, touched) / len(fault.phases)
        held.append(np.diag(touched) - floating)
    free = directions(np.vstack(held) @ TO_PHASES)[1]
    lacking = terminals - TO_AXES[:2] @ bus
    return np.asarray(TO_PHASES @ free @ np.linalg.pinv(free[:2], rcond=1e-9) @ lacking)
