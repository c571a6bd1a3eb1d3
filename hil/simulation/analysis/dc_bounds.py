"""The power at which the firmware's DC back-off holds an inverter in a steady state."""

from typing import Any, NamedTuple

from c_kernels._double import ffi, lib
from controller.site_gains import RESERVE, allowed_currents, dc_levels_v, spare_power
from hil.scenarios.timeline import UnitInputs
from hil.scenarios.units import Unit
from plant.devices.dc_link import dc_link_model

HALVINGS = 40


class Bound(NamedTuple):
    """The bridge's power, and the link's voltage at which the back-off holds that."""

    power: float
    vdc: float


class DcBounds:
    """What a source can give and take, within its declared currents and the back-off's levels."""

    def __init__(self, unit: Unit, inputs: UnitInputs) -> None:
        assert unit.dc
        model = dc_link_model(unit.dc, unit.ratings, inputs.vdc, inputs.dc_availability)
        self._link: Any = ffi.new("analysis_device *", {"model": model})
        self._link.state.dc_link.soc = unit.dc.soc
        levels, volts = dc_levels_v(unit, unit.dc), unit.ratings.voltage_base_v
        self._ratings = unit.ratings
        self._low, self._high = levels.low / volts, levels.high / volts
        self._discharge, self._charge = allowed_currents(unit, unit.dc)

    def _power_at(self, vdc: float) -> float:
        return float(settle_link(self._link, vdc))

    def _at_a_current(self, current: float) -> Bound:
        """Return the point with this current, or else the nearer level."""
        low, high = self._low, self._high
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self._power_at(middle) > current * middle else (low, middle)
            )
        return Bound(self._power_at(low), low)

    def passed_by(self, power: float) -> Bound | None:
        """Return the bound that the bridge's power lies beyond, if there is one."""
        short = lib.analysis_device_start(self._link, (1, 0), (power, 0), 1, 0).re
        vdc = self._link.state.dc_link.vdc
        discharge, charge = (
            x + spare_power(x, self._ratings) / self._ratings.vdc
            for x in (self._discharge, self._charge)
        )
        if short > 0 or (not short and (vdc < self._low or power > discharge * vdc)):
            bound = self._at_a_current(discharge)
            return bound._replace(power=max(bound.power, -RESERVE))
        if short < 0 or vdc > self._high or power < -charge * vdc:
            bound = self._at_a_current(-charge)
            return bound._replace(power=min(bound.power, RESERVE))
        return None

    def set_point(self, p_ref: float) -> float:
        """Return a set point as the firmware takes it."""
        if p_ref > self._discharge * self._low:
            return min(p_ref, self._discharge * self._at_a_current(self._discharge).vdc)
        if p_ref < -self._charge * self._low:
            return max(p_ref, -self._charge * self._at_a_current(-self._charge).vdc)
        return p_ref


def settle_link(link: Any, vdc: float) -> Any:
    """Put an `analysis_device` at a steady DC voltage. Return the power left for the bridge."""
    model, state = (
        ffi.addressof(link.model.settings, "dc_link"),
        ffi.addressof(link.state, "dc_link"),
    )
    return lib.device_dc_link_power(model, vdc, state)
