"""A topology's step without its negligible entries. See `plant_band.h`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import lib
from c_kernels.arrays import Reals
from plant.caches import kept
from plant.coordinates import SOURCE
from plant.tables import Tables, aligned

NEGLIGIBLE = 1e-12
TILE = lib.PLANT_TILE
LEAST_STATES = 24  # with fewer, to leave entries out saves less time than it takes to find them
WORTHWHILE = 0.7  # the share of the products that may be left
# For x, j x and their conjugates: the axis of x that each axis is, and its sign.
AXES = np.array([[0, 1], [1, 0], [0, 1], [1, 0]])
SIGNS = np.array([[1.0, 1], [-1, 1], [1, -1], [-1, -1]])

Numbers = NDArray[np.intc]


class Band(NamedTuple):
    columns: Numbers
    signs: Reals
    rows: Numbers
    ends: Numbers
    taken: Numbers
    weights: Reals


@kept(lambda tables: tables.space.layout.is_large)
def band_of(tables: Tables) -> Band | None:
    if (states := tables.states) < LEAST_STATES:
        return None
    vectors = np.array(tables.space.coordinates.pairs)[:, None] + (0, 1)
    vectors = np.vstack([vectors, np.delete(np.arange(states), vectors).reshape(-1, 2)])
    others = np.r_[:SOURCE, SOURCE + states : tables.columns].reshape(-1, 2)
    given = np.vstack([SOURCE + vectors, others])
    columns, signs = given[:, AXES].reshape(-1, 2), np.tile(SIGNS, (len(given), 1))
    weights = np.einsum("iva,ia->iv", tables.whole[columns[:, None], vectors], signs / 2)
    needs = np.abs(weights) > NEGLIGIBLE

    order = _neighbours_together(needs)
    tiles = [order[first : first + TILE] for first in range(0, len(order), TILE)]
    taken = [np.flatnonzero(needs[:, tile].any(axis=1)) for tile in tiles]
    ends = np.cumsum([len(x) + len(x) % 2 for x in taken], dtype=np.intc)
    if ends[-1] * 2 * TILE > WORTHWHILE * tables.whole.size:
        return None
    used, places = np.flatnonzero(needs.any(axis=1)), columns[:, 0].copy()
    derived = used[(np.diff(columns[used]) != 1).ravel() | (signs[used] < 0).any(axis=1)]
    places[derived] = tables.columns + 2 * np.arange(len(derived))
    packed, begins = np.zeros((ends[-1], TILE)), np.full(ends[-1], SOURCE, np.intc)
    for tile, own, first in zip(tiles, taken, (0, *ends[:-1]), strict=True):
        packed[first : first + len(own), : len(tile)] = weights[own[:, None], tile]
        begins[first : first + len(own)] = places[own]
    rows = np.full((len(tiles) * TILE, 2), -1, np.intc)
    rows[: len(order)] = vectors[order]
    inputs = columns[derived].astype(np.intc), signs[derived]
    return Band(*inputs, rows, ends, begins, aligned(packed))


def _neighbours_together(needs: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Fill each tile with the vectors that add the fewest inputs to it."""
    left, order, counts = np.ones(needs.shape[1], bool), list[int](), needs.sum(axis=0)
    while left.any():
        if len(order) % TILE == 0:
            lacking, added = np.ones(len(needs), bool), counts
        order.append(best := int(np.where(left, added, np.inf).argmin()))
        left[best], new = False, lacking & needs[:, best]
        added, lacking = added - needs[new].sum(axis=0), lacking & ~new
    return np.array(order)
