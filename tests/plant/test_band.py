"""The banded step gives what the whole matrix gives."""

import numpy as np
import pytest

from benchmarks.networks import chain
from benchmarks.sites import FAULT, feeder
from c_kernels._native import lib
from hil import Scenario
from plant.band import band_of
from plant.state_space import state_space
from plant.tables import numbers, tables_of
from plant.topologies import Circuit, Needs


def tables_for(keys):
    scenario = Scenario.model_validate(keys | {"duration_s": 1})
    network = scenario.compiled.networks[min(len(scenario.events), 1)]
    return tables_of(state_space(scenario.layout, network), scenario.plant_step)


SINGLE_PHASE = {"name": "one", "bus": "b0_5", "phases": "ab", "p_w": 2e7}
TIE = {"name": "t", "from": "b0_6", "to": "b1_6", "power_va": 1e8, "vector_group": "Dyn5", "x": 0.1}
SITES = {
    "balanced": chain(2),
    "behind a transformer": chain(2) | {"lines": chain(2)["lines"][:-1], "transformers": [TIE]},
    "unbalanced at one end": chain(6) | {"loads": [*chain(6)["loads"], SINGLE_PHASE]},
}


@pytest.mark.parametrize("name", SITES)
def test_the_band_multiplies_as_the_whole_matrix_does(name):
    tables = tables_for(SITES[name])
    circuit, product = Circuit(tables, Needs()), np.zeros(tables.whole.shape[1])
    given = np.random.default_rng(0).normal(size=tables.columns)
    assert circuit.kernel.band.tile_count
    lib.plant_band_multiply([circuit.kernel.band], numbers(given), numbers(product))
    assert product == pytest.approx(given @ tables.whole, abs=1e-10)


def test_a_long_chain_needs_a_small_part_of_its_matrix():
    tables = tables_for(chain(8))
    assert band_of(tables).weights.size < tables.whole.size / 8


def test_a_circuit_that_has_no_small_entries_keeps_its_whole_matrix():
    assert band_of(tables_for(feeder(14, 3, 0) | {"events": [FAULT]})) is None
