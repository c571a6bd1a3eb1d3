"""Whose per unit each signal is in."""

from controller.hardware import Ratings
from hil.scenarios.scenario import Scenario


def ratings_of_signal(column: str, scenario: Scenario) -> Ratings:
    """An inverter's signals have its ratings. The network's have their own bus's voltage."""
    owner, _, signal = column.rpartition(".")
    for meter in scenario.compiled.setup.meters:
        if meter.name == owner and (column in meter.columns or column in meter.phasors):
            network = scenario.ratings_at(meter.bus)
            return network.model_copy(update={"power_va": network.power_va / abs(meter.scale or 1)})
    if signal.startswith(("vs_", "grid_")):
        return scenario.ratings_at(scenario.grid_bus)
    if signal.startswith("v_"):
        return scenario.ratings_at(scenario.bus)
    return next((x.ratings for x in scenario.units if x.name == owner), scenario.ratings)
