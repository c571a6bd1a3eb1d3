"""The kernel's quick ways to a circuit's matrices, against numpy and scipy."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from scipy.linalg import expm

from c_kernels import _double
from c_kernels._native import ffi, lib
from controller.hardware import Filter
from plant.layout import Layout
from plant.network import Network
from plant.state_space import state_space
from plant.tables import SOURCE, Tables


def numbers(array):
    return ffi.from_buffer("double[]", array)


def exponentials(matrix, times):
    """The kernel reads and writes the transpose, whose exponential is the transpose too."""
    size = len(matrix)
    changes, room = np.empty((len(times), size, size)), np.empty(2 * size**2)
    lib.plant_matrix_exponentials(
        numbers(matrix), size, times, len(times), numbers(changes), numbers(room)
    )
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


@pytest.mark.parametrize(
    "network", [Network(0.02 + 0.1j), Network(0.1j, 0.5 - 0.1j, fault="bc", fault_r=0.3)]
)
def test_a_table_is_the_exponential_at_any_time(network):
    bus = bool(network.load)
    layout, step = Layout((Filter(),), bus=bus, capacitor=bus), 0.0377
    space, times, n = state_space(layout, network), np.array([0.123, 0.5, 0.987, 1]), layout.states
    tables = Tables(layout, network, step)
    for time, found in zip(times, tables.at(times), strict=True):
        expected = space.entry @ expm(space.a * step * time) @ space.entry
        assert np.abs(found[:n, SOURCE : SOURCE + n] @ space.entry - expected).max() < 1e-10
    assert np.abs(tables.whole.T - found).max() < 1e-11


def test_threads_that_first_ask_for_a_table_together_get_the_same_terms():
    layout, network = Layout((Filter(),) * 4, (1.0,) * 4, bus=True), Network(0.1j, 0.5 + 0.1j)
    alone = Tables(layout, network, 0.0377).table
    for _ in range(5):
        shared, ready = Tables(layout, network, 0.0377), Barrier(4)

        def terms(_, shared=shared, ready=ready):
            ready.wait()
            return shared.table.copy()

        with ThreadPoolExecutor(4) as pool:
            assert all(np.array_equal(x, alone) for x in pool.map(terms, range(4)))
