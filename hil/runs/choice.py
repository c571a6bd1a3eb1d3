"""From the names of a plant and a controller to a system."""

from controller.table import nearest
from hil.errors import InputError
from hil.runs.model_system import ModelSystem, reduced_system
from hil.runs.sampled_system import SampledSystem
from hil.runs.system import System
from hil.scenarios.scenario import Scenario

PLANTS = ["full", "switched", "reduced", "reduced-inductive", "reduced-resistive"]
CONTROLLERS = ["firmware", "continuous"]


def build_system(scenario: Scenario, plant: str, controller: str) -> System:
    if plant not in PLANTS:
        raise InputError(f"--plant {plant} is not known. {nearest(plant, PLANTS)}")
    if controller not in CONTROLLERS:
        raise InputError(
            f"--controller {controller} is not known. {nearest(controller, CONTROLLERS)}"
        )
    sampled = controller != "continuous"
    if sampled and plant in ("full", "switched"):
        return SampledSystem(scenario, plant)
    if plant == "switched":
        raise InputError(
            "--controller continuous cannot drive --plant switched: a bridge takes one set of "
            "duties in each period. Use --plant full, or --controller firmware."
        )
    if plant == "reduced":
        return reduced_system(scenario, sampled)
    return ModelSystem(scenario, plant, sampled)
