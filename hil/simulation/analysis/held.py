"""The inverters with `model = "reduced"`, for the kernel's `plant_held_models`."""

from collections.abc import Sequence
from typing import Any

from c_kernels.arrays import Complexes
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
    loop.reduced = len(fields), scenario.plant_step, models, room
    for n, model in enumerate(models):
        loop.units[model.unit].reduced = models + n
    return [models, room]


def set_gains(models: Any, transition: Complexes) -> None:
    """Take their `gains` from the transition of an `analysis_loop`."""
    places = [x.unit for x in models.all[0 : models.count]]
    rows = [transition.shape[1] + n for n in places]
    currents = [len(FILTER_VECTORS) * n + FILTER_VECTORS.index("ig") for n in places]
    gains = transition[rows][:, currents].ravel().tolist()
    models.gains[0 : len(gains)] = [((x.real, x.imag), (-x.imag, x.real)) for x in gains]
