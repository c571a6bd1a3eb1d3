"""The initial conditions of a scenario, and the events that change them."""

from functools import cache
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from c_kernels._native import lib
from controller.si import SITable, per_unit_key
from controller.table import Folded, Word, key_error, nearest
from hil.core.signals import MAIN
from hil.scenarios.parameters import Parameters
from plant.sensors import CHANNELS
from plant.settings import Line, Load, ShuntFault
from plant.site_settings import Demand

Power = Annotated[float, Field(ge=-100, le=100)]
Voltage = Annotated[float, Field(ge=0, le=10)]
Angle = Annotated[float, Field(ge=-1e6, le=1e6)]
Frequency = Annotated[float, Field(gt=0)]
Unbalance = Annotated[float, Field(ge=0, le=1)]
CommandName = Literal["start", "stop", "reset", "synchronise", "resynchronise", "island"]
State = Annotated[Literal["running", "stopped"], Folded]
Breaker = Annotated[Literal["closed", "open"], Folded]
SensorFault = Annotated[Literal["stuck", "lost", "invalid", "reads", "offset", "none"], Folded]
SwitchName = Annotated[Literal["precharge", "dc", "ac", "breaker"], Folded]
SwitchFault = Annotated[Literal["welded", "dead", "none"], Folded]

# The kernel's `loop_input` for each key that can step and ramp.
INPUTS: dict[str, int] = {
    "grid_voltage": lib.LOOP_GRID_VOLTAGE,
    "grid_angle_deg": lib.LOOP_GRID_ANGLE,
    "grid_frequency_hz": lib.LOOP_GRID_OMEGA_OFFSET,
    "grid_unbalance": lib.LOOP_GRID_UNBALANCE,
    "grid_voltage_a": lib.LOOP_GRID_VOLTAGE_A,
    "grid_voltage_b": lib.LOOP_GRID_VOLTAGE_B,
    "grid_voltage_c": lib.LOOP_GRID_VOLTAGE_C,
    "grid_angle_a_deg": lib.LOOP_GRID_ANGLE_A,
    "grid_angle_b_deg": lib.LOOP_GRID_ANGLE_B,
    "grid_angle_c_deg": lib.LOOP_GRID_ANGLE_C,
    "p_ref": lib.LOOP_P_REF,
    "q_ref": lib.LOOP_Q_REF,
    "dc_voltage_v": lib.LOOP_VDC,
    "dc_availability": lib.LOOP_DC_AVAILABILITY,
}
GRID_KEYS = tuple(key for key, number in INPUTS.items() if number < lib.LOOP_P_REF)
UNIT_KEYS = tuple(key for key in INPUTS if key not in GRID_KEYS)
# Any other key of the grid distorts the source, unless it has its default.
SINE_KEYS = ("grid_voltage", "grid_angle_deg", "grid_frequency_hz")
DISTORTING_KEYS = tuple(key for key in GRID_KEYS if key not in SINE_KEYS)
NETWORK_KEYS = ("line", "load", "breaker", "open", "close", "fault", "demand")


class Initial(SITable):
    """The inputs at time 0. The grid's frequency is the rated one unless it is given."""

    p_ref: Power = 0.0
    """The set point of active power (pu). Positive is into the grid."""
    q_ref: Power = 0.0
    """The set point of reactive power (pu). Positive is into the grid."""
    p_ref_w: float | None = None
    q_ref_var: float | None = None
    grid_voltage: Voltage = 1.0
    """The amplitude of the source's positive sequence (pu)."""
    grid_angle_deg: Angle = 0.0
    """The source's phase angle. A step of it is a phase jump."""
    grid_frequency_hz: Frequency | None = None
    """The source's frequency. By default, the nominal one."""
    grid_unbalance: Unbalance = 0.0
    """The ratio of the source's negative sequence to its positive sequence (ratio)."""
    grid_voltage_a: Voltage = 1.0
    """A factor on the source's voltage in phase a alone (ratio)."""
    grid_voltage_b: Voltage = 1.0
    """A factor on the source's voltage in phase b alone (ratio)."""
    grid_voltage_c: Voltage = 1.0
    """A factor on the source's voltage in phase c alone (ratio)."""
    grid_angle_a_deg: Angle = 0.0
    """An angle that is added to phase a of the source alone."""
    grid_angle_b_deg: Angle = 0.0
    """An angle that is added to phase b of the source alone."""
    grid_angle_c_deg: Angle = 0.0
    """An angle that is added to phase c of the source alone."""
    breaker: Breaker = "closed"
    """The breaker between the grid's bus and `[line]`. An open one makes an island."""
    state: State = "running"
    """Whether the inverter runs at time 0, or waits for a start command."""


class Event(SITable):
    """New values for some inputs, at once or along a ramp, and things that happen at once."""

    time_s: float = Field(ge=0)
    """When it happens. It acts at the first sample at or after this time."""
    ramp_s: float = Field(default=0.0, ge=0, le=1e6)
    """How long the inputs take to reach their new values. 0 is a step."""
    inverter: Word | None = None
    """The inverter that gets the set points, the command or the failure. By default, main."""

    p_ref: Power | None = None
    """The set point of active power (pu). Positive is into the grid."""
    q_ref: Power | None = None
    """The set point of reactive power (pu). Positive is into the grid."""
    p_ref_w: float | None = None
    q_ref_var: float | None = None
    dc_voltage_v: float | None = Field(default=None, ge=0, le=1e7)
    """The DC voltage. With `[dc]`, it is the source's open-circuit voltage."""
    dc_availability: float | None = Field(default=None, ge=0, le=2)
    """A factor on the sunlight of PV, or on another DC source's current limits (ratio)."""
    command: Annotated[CommandName, Folded] | None = None
    """A command to the controller. "synchronise" and "island" close and open its breaker."""
    sensor: Word | None = None
    """The channel that `sensor_fault` acts on, such as "ig_a" or "vdc"."""
    sensor_fault: SensorFault | None = None
    """How that channel fails. "none" makes it work again."""
    sensor_value: float | None = Field(default=None, ge=-1e30, le=1e30)
    """The reading for "reads", or the error that is added for "offset" (pu)."""
    switch: SwitchName | None = None
    """The inverter's contactor or breaker that `switch_fault` acts on."""
    switch_fault: SwitchFault | None = None
    """"welded" closes it and keeps it so, "dead" cuts its coil off, and "none" mends it."""
    parameters: Parameters | None = None
    """New values for parameters of your own controller. They are written to its variables."""

    grid_voltage: Voltage | None = None
    """The amplitude of the source's positive sequence (pu)."""
    grid_angle_deg: Angle | None = None
    """The source's phase angle. A step of it is a phase jump."""
    grid_frequency_hz: Frequency | None = None
    """The source's frequency."""
    grid_unbalance: Unbalance | None = None
    """The ratio of the source's negative sequence to its positive sequence (ratio)."""
    grid_voltage_a: Voltage | None = None
    """A factor on the source's voltage in phase a alone (ratio)."""
    grid_voltage_b: Voltage | None = None
    """A factor on the source's voltage in phase b alone (ratio)."""
    grid_voltage_c: Voltage | None = None
    """A factor on the source's voltage in phase c alone (ratio)."""
    grid_angle_a_deg: Angle | None = None
    """An angle that is added to phase a of the source alone."""
    grid_angle_b_deg: Angle | None = None
    """An angle that is added to phase b of the source alone."""
    grid_angle_c_deg: Angle | None = None
    """An angle that is added to phase c of the source alone."""

    line: Line | None = None
    """The new line."""
    load: Load | None = None
    """The new load."""
    breaker: Breaker | None = None
    """The breaker between the grid's bus and `[line]`. An open one makes an island."""
    open: Word | None = None
    """The name of one of the site's `breakers`, which opens."""
    close: Word | None = None
    """The name of one of the site's `breakers`, which closes."""
    fault: ShuntFault | None = None
    """A short circuit on a bus."""
    demand: Demand | None = None
    """New powers for one of the site's `loads`."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        keys = self.changes.keys()
        if not keys:
            raise key_error("time_s", "has no change beside it. Add one, such as p_ref.")
        if self.ramp_s and (abrupt := sorted(keys - {*GRID_KEYS, *UNIT_KEYS})):
            raise key_error("ramp_s", f"cannot ramp {abrupt[0]}. Give that an event of its own.")
        if self.inverter and keys <= {*GRID_KEYS, *NETWORK_KEYS}:
            raise key_error("inverter", "has no change of that inverter beside it. Remove it.")
        if self.open and self.open == self.close:
            raise key_error("close", f"and open both name {self.open}. Keep one.")
        if (self.sensor is None) != (self.sensor_fault is None):
            raise key_error("sensor", "and sensor_fault go together. Give both.")
        if (self.switch is None) != (self.switch_fault is None):
            raise key_error("switch", "and switch_fault go together. Give both.")
        if (self.sensor_fault in ("reads", "offset")) != (self.sensor_value is not None):
            raise key_error(
                "sensor_value",
                'goes with sensor_fault = "reads" or "offset". Give both or neither.',
            )
        if self.sensor is not None and self.sensor not in CHANNELS:
            raise key_error("sensor", f"is not known. {nearest(self.sensor, list(CHANNELS))}")
        return self

    @property
    def changes(self) -> dict[str, Any]:
        """What the event sets, by its key in per unit."""
        return {
            per_unit: getattr(self, per_unit)
            for key, per_unit in _changing_keys(frozenset(self.model_fields_set))
            if getattr(self, key) is not None
        }

    def target_of(self, key: str) -> tuple[object, ...]:
        """Return what one of its `changes` acts on. Two changes of that cannot share a sample."""
        if key in ("open", "close"):
            return ("breakers", getattr(self, key))
        if key == "fault" and self.fault:
            return (key, self.fault.bus, frozenset(self.fault.phases))
        if key == "demand" and self.demand:
            return (key, self.demand.load)
        if key == "parameters" and self.parameters:
            return (key, self.inverter or MAIN, frozenset(self.parameters))
        if key.startswith("switch"):
            return (key, self.inverter or MAIN, self.switch)
        return (key, self.inverter or MAIN, key.startswith("sensor") and self.sensor)

    def without(self, keys: list[str]) -> Self:
        """Return a copy that leaves some of its `changes` out."""
        names = [name for name in Event.model_fields if per_unit_key(name) in keys]
        return self.model_copy(update=dict.fromkeys(names))

    def describe(self) -> str:
        given = self.model_dump(exclude={"time_s", "ramp_s"}, exclude_none=True)
        changes = ", ".join(f"{key} = {_spelt(value)}" for key, value in given.items())
        return f"{changes} over {self.ramp_s:g} s" if self.ramp_s else changes


@cache
def _changing_keys(given: frozenset[str]) -> list[tuple[str, str]]:
    """Return those of an event's keys that change something, each with its key in per unit."""
    changing = given - {"time_s", "ramp_s", "inverter"}
    return [(key, per_unit_key(key)) for key in Event.model_fields if key in changing]


_NETWORK = attrgetter(*NETWORK_KEYS)
_BALANCED = {key: Initial.model_fields[key].default for key in DISTORTING_KEYS}


def distorting_keys(table: SITable) -> list[str]:
    """Return the keys by which `[initial]` or an event distorts the source."""
    if table.model_fields_set.isdisjoint(DISTORTING_KEYS):
        return []
    return [key for key, x in _BALANCED.items() if getattr(table, key) not in (None, x)]


def changes_the_network(event: Event) -> bool:
    return any(_NETWORK(event))


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_spelt(x)}" for key, x in value.items()) + "}"
    return f"{value:g}" if isinstance(value, float) else str(value)
