"""The kernel's quick ways to a circuit's matrices, against numpy and scipy."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from c_kernels import _double
from c_kernels._native import lib
from controller.hardware import Filter
from hil.simulation.analysis.decay import is_proven_to_decay
from plant.coordinates import SOURCE
from plant.elements.fault import Fault
from plant.elements.filter import parts_of
from plant.layout import layout_for
from plant.network import Network
from plant.spans import span_of
from plant.tables import numbers
from plant.topologies import Needs, Topologies


def exponentials(matrix, times):
    """The kernel reads and writes the transpose, whose exponential is the transpose too."""
    size = len(matrix)
    changes, room = np.empty((len(times), size, size)), np.empty(2 * size**2)
    for time, change in zip(times, changes, strict=True):
        lib.plant_matrix_exponential(numbers(time * matrix), size, numbers(change), numbers(room))
    return changes + np.eye(size)


@pytest.mark.parametrize("size", [4, 20, 28, 52])
@pytest.mark.parametrize("norm", [0, 0.01, 0.49, 3, 120])
def test_exponentials_are_scipys(size, norm):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    matrix -= matrix.T.copy()  # so that it only turns
    matrix *= norm / np.abs(matrix).sum(axis=0).max()
    expected = [expm(time * matrix) for time in (0, 0.3, 1)]
    assert np.abs(exponentials(matrix, [0, 0.3, 1]) - expected).max() < 2e-13


def test_a_slow_mode_keeps_its_digits_beside_a_very_fast_one():
    rates = np.array([-1e9, -1e-3, -1.0, 0.0])
    (found,) = exponentials(np.diag(rates), [1.0])
    assert np.diag(found) == pytest.approx(np.exp(rates), abs=1e-15)


@pytest.mark.parametrize("size", [4, 16, 36])
def test_the_bound_on_the_eigenvalues_is_close_above_them(size):
    matrix, room = np.random.default_rng(size).normal(size=(size, size)), np.empty(2 * size**2)
    bound = lib.plant_matrix_radius(numbers(matrix), size, 6, 0, numbers(room))
    assert 1 <= bound / np.abs(np.linalg.eigvals(matrix)).max() < 1.05


@pytest.mark.parametrize("size", [5, 23, 60])
@pytest.mark.parametrize("radius", [0.5, 0.99999, 1, 1.000001, 3, np.nan])
def test_only_a_stable_map_is_proven_stable(size, radius):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    matrix *= radius / np.abs(np.linalg.eigvals(matrix)).max()
    assert _double.lib.analysis_proves_stable(numbers(matrix), size) == (radius < 1)


FAULTED = Network(0.1j, 0.5 - 0.1j, faults=(Fault("f", "main", "bc", False, 0.3),))


@pytest.mark.parametrize(
    ("network", "units"), [(Network(0.02 + 0.1j), 1), (FAULTED, 1), (FAULTED, 4)]
)
def test_the_ladder_is_the_exponential_at_any_time(network, units):
    layout, step = layout_for((parts_of(Filter()),) * units, [network], (1.0,) * units), 0.0377
    topologies = Topologies(layout, [network], step, Needs())
    tables, times = topologies.tables(0), np.array([1e-6, 1 / 16, 0.123, 0.5, 0.987, 1])
    space, states = tables.space, slice(SOURCE, SOURCE + tables.states)
    given = np.zeros(tables.columns + 2)
    given[states] = space.entry[:, states] @ np.random.default_rng(0).normal(size=tables.states)
    columns = tables.of_columns(times, states)
    rows = tables.of_rows(times, list(range(tables.states)))
    for time, by_columns, by_rows in zip(times, columns, rows, strict=True):
        onward = space.entry[:, states] @ expm(space.rates[:, states] * step * time)
        moved = np.zeros(topologies.first.rows)
        lib.plant_ladder_move(topologies.first, time, numbers(given.copy()), numbers(moved))
        assert np.abs(moved[: tables.states] - onward @ given[states]).max() < 1e-9
        assert np.abs(by_columns.T[: tables.states] - onward).max() < 1e-9
        assert np.abs(by_rows[:, states] - onward).max() < 1e-9


@pytest.mark.parametrize("size", [40, 97, 200])
@pytest.mark.parametrize("radius", [0.99, 0.9995, 1.0, 1.00002, 1.01])
def test_a_decay_is_proven_only_if_every_mode_has_it(size, radius):
    """The modes are lightly damped, and far from orthogonal."""
    random = np.random.default_rng(size)
    sizes = np.append(radius, random.uniform(0.5, 0.99, size // 2 - 1))
    turns = [x * expm([[0, y], [-y, 0]]) for x, y in zip(sizes, random.random(size), strict=False)]
    shapes = random.normal(size=(size, size))
    step = shapes @ block_diag(*turns, *[0.0] * (size % 2)) @ np.linalg.inv(shapes)
    assert is_proven_to_decay(step) == (radius < 1)


def test_a_span_keeps_the_first_columns_that_are_new():
    random = np.random.default_rng(0)
    a, b, c = random.normal(size=(3, 6))
    matrix = np.transpose([0 * a, a, 2 * a, b, a - b / 3, c, a + b + c])
    new, sums = span_of(matrix)
    assert np.flatnonzero(new).tolist() == [1, 3, 5]
    assert matrix[:, new] @ sums == pytest.approx(matrix)
    assert (sums[:, 2] != 0).tolist() == [True, False, False]
