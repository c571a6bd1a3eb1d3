"""The inverters with `model = "reduced"`, for the kernel's `plant_held_models`."""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np

from c_kernels.arrays import Complexes
from controller.configure import vector
from hil.scenarios.scenario import Scenario
from plant.coordinates import FILTER_VECTORS


def add_held_models(ffi: Any, loop: Any, scenario: Scenario, units: Sequence[int]) -> list[Any]:
    """Give them to a run's loop or to an analysis, which has these `units`. Return their memory."""
    gains, fields = scenario.compiled.setup.gains, []
    for place, n in enumerate(units):
        if n in scenario.layout.reduced:
            model = {"law": gains[n].law["law"], "c": scenario.units[n].real_filter.c}
            fields.append({"unit": place, "model": model, "next": {"rho": 1}})
    models, room = ffi.new("plant_held[]", fields), ffi.new("plant_block[]", len(fields) ** 2)
    loop.reduced = len(fields), vector(cmath.rect(1, scenario.plant_step)), models, room
    for n, model in enumerate(models):
        loop.units[model.unit].reduced = models + n
    return [models, room]


def set_gains(models: Any, transition: Complexes) -> None:
    """Take their `gains` from the transition of an `analysis_loop`."""
    firsts = np.array([len(FILTER_VECTORS) * x.unit for x in models.all[0 : models.count]])
    voltages, currents = (firsts + FILTER_VECTORS.index(name) for name in ("e", "i"))
    gains = transition[voltages][:, currents].ravel().tolist()
    models.gains[0 : len(gains)] = [((x.real, x.imag), (-x.imag, x.real)) for x in gains]
