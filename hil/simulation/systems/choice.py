"""From the names of a plant and a controller to a system."""

from pathlib import Path
from typing import TYPE_CHECKING

from controller.table import nearest
from hil.core.errors import InputError
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_rules import refuse_a_large_site
from hil.scenarios.units import Unit
from hil.simulation.controllers.attached import Attached, ControllerLike, is_file, name_of
from hil.simulation.systems.model_limits import refuse_what_reduced_inverters_lack
from hil.simulation.systems.sampled_system import SampledSystem
from hil.simulation.systems.system import System
from hil.simulation.timing import Realtime

if TYPE_CHECKING:
    from hil.simulation.controllers.program import Program

PLANTS = ["full", "switched", "reduced", "reduced-inductive", "reduced-resistive"]
CONTROLLERS = ["firmware", "continuous", "arm"]


def build_system(
    scenario: Scenario, plant: str, controller: ControllerLike, realtime: Realtime | None = None
) -> System:
    if plant not in PLANTS:
        raise InputError(f"--plant {plant} is not known. {nearest(plant, PLANTS)}")
    circuit = plant in ("full", "switched")
    if circuit and controller != "continuous":
        return _sampled_system(scenario, plant, controller, realtime)
    if plant == "switched":
        raise InputError(
            "--controller continuous cannot drive --plant switched: a bridge takes one set of "
            "duties in each period. Use --plant full, or --controller firmware."
        )
    if controller not in ("firmware", "continuous"):
        raise InputError(
            f"--controller {name_of(controller)} cannot drive --plant {plant}: a reduced plant "
            "holds the paper's inner loops, and takes no duties. Use --plant full or switched."
        )
    from hil.simulation.systems.model_system import ModelSystem, reduced_system

    sampled = controller == "firmware"
    return (
        reduced_system(scenario, sampled)
        if plant == "reduced"
        else ModelSystem(scenario, plant, sampled)
    )


def _sampled_system(
    given: Scenario, plant: str, controller: ControllerLike, realtime: Realtime | None
) -> SampledSystem:
    refuse_a_large_site(given)
    refuse_what_reduced_inverters_lack(given)
    programs = _programs(given, controller, realtime)
    scenario = given
    attached: dict[int, Attached] = {}
    if programs:
        from hil.simulation.controllers import fitting

        scenario = fitting.with_their_timing(given, programs, plant == "switched")
    for n, code in enumerate(_codes(scenario, controller)):
        if n in programs:
            attached[n] = fitting.users_controller(programs[n], scenario, n, plant == "switched")
        elif code != "firmware":
            attached[n] = _attached(code, scenario.units[n], realtime)
    system = SampledSystem(scenario, plant, attached)
    if programs:
        system.notes += fitting.timing_notes(given, scenario)
    return system


def _is_users(code: ControllerLike) -> bool:
    return is_file(code) or isinstance(code, type)


def _codes(scenario: Scenario, controller: ControllerLike) -> list[ControllerLike]:
    """Return what each inverter runs. A link or the emulator can be had only once."""
    shared = controller if _is_users(controller) else "firmware"
    return [
        controller,
        *("firmware" if x.is_reduced else x.code or shared for x in scenario.inverters),
    ]


def _programs(
    scenario: Scenario, controller: ControllerLike, realtime: Realtime | None
) -> dict[int, "Program"]:
    programs = {}
    for n, code in enumerate(_codes(scenario, controller)):
        name = name_of(code)
        if realtime and (isinstance(code, type) or name.lower().endswith(".py")):
            raise InputError(
                f"--controller {name} cannot run with --realtime, because it needs Python at every "
                "sample. Leave --realtime out: the result is the same."
            )
        if _is_users(code):
            from hil.simulation.controllers.program import load_program

            programs[n] = load_program(code if isinstance(code, type) else Path(code))
    return programs


def _attached(code: ControllerLike, unit: Unit, realtime: Realtime | None) -> Attached:
    name = name_of(code)
    if "://" in name:
        from hil.simulation.links.linked import Linked

        return Linked(name, unit, realtime)
    if code == "arm":
        from hil.simulation.controllers.emulator import Emulated

        return Emulated(unit)
    raise InputError(
        f"--controller {name} is not known. {nearest(name, CONTROLLERS)} "
        "A link is serial://PORT?baud=N or udp://HOST:PORT; your own controller is a file's path."
    )
