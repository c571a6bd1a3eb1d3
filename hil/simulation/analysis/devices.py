"""The devices of an island, for the kernel's `analysis_device`."""

import cmath
from typing import Any

from c_kernels._double import ffi, lib
from controller.configure import vector
from hil.core.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import UnitInputs
from hil.simulation.analysis.dc_bounds import settle_link
from plant.devices.dc_link import dc_link_model
from plant.devices.model import state_names
from plant.sequences import Island


def new_devices(island: Island) -> Any:
    site, every = island.layout.site, []
    for n in island.devices:
        device, row = site.devices[n], island.coordinates.port_sequences[n].start
        model, shift = device.model, site.shift_of(device.bus)
        every.append(
            {
                "model": model,
                "states": len(state_names(model["kind"])),
                "row": island.rows.tolist().index(row),
                "held": device.port.held,
                "seed": vector(cmath.rect(device.port.idle, shift)),
            }
        )
    return ffi.new("analysis_device[]", every)


def new_link(
    scenario: Scenario,
    n: int,
    inputs: UnitInputs,
    power: float,
    step: float,
    held_vdc: float | None = None,
) -> Any:
    """Return an inverter's DC link, settled at the power that its bridge draws.

    The firmware may hold it at a voltage, where its source leaves that open.
    """
    unit = scenario.units[n]
    assert unit.dc
    states = state_names(lib.DEVICE_DC_LINK).index("soc")
    model = dc_link_model(unit.dc, unit.ratings, inputs.vdc, inputs.dc_availability)
    link = ffi.new("analysis_device *", {"model": model, "states": states})
    link.state.dc_link.soc = unit.dc.soc
    if held_vdc:
        settle_link(link, held_vdc)
    elif short := lib.analysis_device_start(link, (1, 0), (power, 0), 1, step).re:
        can, whose = ("give", "take")[short < 0], f" of {unit.name}" * bool(scenario.inverters)
        raise NoSteadyStateError(
            f"There is no steady state at p_ref = {inputs.s_ref.real:g}: the DC source{whose} can "
            f"{can} {abs(power - short):.3f} pu, and the bridge needs it to {can} {abs(power):.3f} "
            "pu. Change the set point, or [dc]."
        )
    return link


def states_of(device: Any) -> tuple[str, ...]:
    return state_names(device.model.kind)[: device.states]
