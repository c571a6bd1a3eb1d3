"""From the names of a plant and a controller to a system."""

from controller.table import nearest
from hil.errors import InputError
from hil.runs.sampled_system import SampledSystem
from hil.runs.system import System
from hil.scenarios.scenario import Scenario

PLANTS = ["full", "switched"]
CONTROLLERS = ["firmware"]


def build_system(scenario: Scenario, plant: str, controller: str) -> System:
    if plant not in PLANTS:
        raise InputError(f"--plant {plant} is not known. {nearest(plant, PLANTS)}")
    if controller not in CONTROLLERS:
        raise InputError(
            f"--controller {controller} is not known. {nearest(controller, CONTROLLERS)}"
        )
    return SampledSystem(scenario, switched=plant == "switched")
