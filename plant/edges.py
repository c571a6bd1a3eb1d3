"""What the edges of a bridge do within a sample, as polynomials in time."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import lib
from c_kernels.arrays import Reals
from plant.caches import kept
from plant.coordinates import SOURCE, TO_PHASES, axes
from plant.tables import Tables, aligned

MAX_SEGMENTS, MAX_TABLE_BYTES = 128, 128 << 20
STEP_ERROR = 1e-8  # of the response to an edge, which hardly excites the fastest modes
LOOK_ERROR = 1e-6  # of a peak between two samples
MOST_FORECAST_ERROR = 2e-3  # of the current, for each per unit of DC voltage
ROUNDING = 1e-5  # of a forecast, in single precision
RIPPLE_SHARE = 0.25  # a bridge's ripple does no more in a sample than a step of this much

NODES = (1 - np.cos(np.linspace(0, np.pi, lib.PLANT_TERMS))) / 2
FIT = np.linalg.inv(np.vander(NODES, increasing=True))
BETWEEN_NODES = (NODES[1:] + NODES[:-1]) / 2

keep = kept(lambda tables: tables.space.layout.is_large)


class Steps(NamedTuple):
    """The response to a step of each leg: [segment][leg][power][row], and its largest error."""

    terms: Reals
    error: float


class Forecast(NamedTuple):
    """See `plant_forecast.h`."""

    forecast: NDArray[np.float32]
    own_step: Reals
    i_error: float
    e_error: float


def _fitted(exact_at: Callable[..., Reals], most_error: float, count: int) -> tuple[Reals, float]:
    """Return [segment][power] of a matrix, and the error. Few segments keep it in the cache."""
    powers = np.vander(BETWEEN_NODES, lib.PLANT_TERMS, increasing=True)
    while True:
        exact = exact_at(times := np.append(NODES, BETWEEN_NODES), segments=count)
        at_nodes, between = np.split(exact.reshape(count, len(times), -1), [len(NODES)], axis=1)
        terms = FIT @ at_nodes
        error = float(np.abs(powers @ terms - between).max())
        if error < most_error or count == MAX_SEGMENTS or 3 * terms.nbytes > MAX_TABLE_BYTES:
            return terms.reshape(count, len(NODES), *exact.shape[1:]), error
        count *= 2


@keep
def steps_of(tables: Tables) -> Steps:
    bridges = slice(SOURCE + tables.states, tables.columns)
    legs = np.kron(np.eye(len(tables.space.layout.filters)), 2 / 3 * TO_PHASES[:, :2])
    terms, error = _fitted(partial(tables.of_columns, columns=bridges), STEP_ERROR, 4)
    return Steps(aligned((legs @ terms).transpose(0, 2, 1, 3)), error)


@keep
def forecast_of(tables: Tables) -> Forecast | None:
    """One polynomial over the whole sample for each `i` and `e`, if that is good enough."""
    units, first_u = range(len(tables.space.layout.filters)), SOURCE + tables.states
    times = np.concatenate([NODES, BETWEEN_NODES, [0.01, 0.02]])
    exact = tables.of_rows(times, _rows_of_i_and_e(tables)).reshape(len(times), len(units), 4, -1)
    terms = np.tensordot(FIT, exact[: len(NODES)], 1)  # [power][unit][row][column]
    fitted = np.tensordot(np.vander(times, lib.PLANT_TERMS, increasing=True), terms, 1)

    errors, own_steps = np.abs(fitted - exact).sum(axis=-1), []
    for unit in units:
        own, steps = first_u + 2 * unit, exact[:, unit, :, first_u:].copy()
        # The forecast takes both axes to respond alike. An unbalanced fault can undo that.
        alike = (exact[:, unit, ::2, own] + exact[:, unit, 1::2, own + 1]) / 2
        steps[:, :, 2 * unit : 2 * unit + 2] -= np.kron(alike[:, :, None], np.eye(2))
        errors[:, unit] += RIPPLE_SHARE * np.abs(steps).sum(axis=-1)
        own_steps.append(np.repeat(FIT @ alike[: len(NODES)], 2, axis=1))
    errors[:, list(tables.space.layout.reduced)] = 0  # they have no edges, and need no forecast
    i_error, e_error = errors[..., :2].max(), errors[..., 2:].max()
    if i_error > MOST_FORECAST_ERROR:
        return None
    terms[np.abs(terms) < 1e-15] = 0  # tiny numbers slow a processor down
    return Forecast(
        np.ascontiguousarray(terms.transpose(1, 3, 0, 2), np.float32),
        aligned(np.array(own_steps)),
        float(i_error) + ROUNDING,
        float(e_error) + ROUNDING,
    )


@keep
def looks_of(tables: Tables) -> Reals:
    """Return M's rows for i and e: [unit][segment][column][power]."""
    terms, _ = _fitted(partial(tables.of_rows, rows=_rows_of_i_and_e(tables)), LOOK_ERROR, 1)
    return aligned(terms.reshape(*terms.shape[:2], -1, 4, tables.columns).transpose(2, 0, 4, 1, 3))


def _rows_of_i_and_e(tables: Tables) -> list[int]:
    units = range(len(tables.space.layout.filters))
    return [row for n in units for row in range(axes("i", n).start, axes("e", n).stop)]
