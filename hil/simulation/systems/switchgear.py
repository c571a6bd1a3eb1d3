"""The switchgear of a run: the kernel's `loop_switchgear`, its orders, and what it has done."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from c_kernels._native import ffi, lib
from c_kernels.arrays import uncleared
from controller.blocks import from_vector
from controller.codes import Switch
from hil.core.signals import MAIN
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.scenarios.switchgear import CONTACTORS, DECLARED_BY, Gear, breaker_signals, wants_closed
from hil.scenarios.timeline import Change
from hil.simulation.controllers.attached import Attached
from hil.simulation.controllers.needs import Unsuited
from hil.simulation.systems.probing import Probing
from plant.netlist import PHASES
from plant.network import Network

FAULTS = {
    "none": lib.LOOP_SWITCH_SOUND,
    "welded": lib.LOOP_SWITCH_WELDED,
    "dead": lib.LOOP_SWITCH_DEAD,
}
MOST_OPERATIONS, MOST_NOTES = 4096, 5
UNFED_GRACE_S = 0.25  # for a controller to notice that its DC contactor has dropped out
LEAST_LIVE = 0.1  # voltage
BAND_MARGINS = 0.01, 0.0005  # by which a controller may misread a voltage, and a frequency
NEVER = -(2**62)  # a sample


class Across(NamedTuple):
    """How far the near side of a switch was above the far one, as its contacts touched."""

    frequency_hz: float
    voltage: float
    angle_deg: float


class Operation(NamedTuple):
    """The kernel's `loop_operation`. It has an `across` if it joined two live sides."""

    gear: Gear
    sample: int
    closed: bool
    by_controller: bool
    gates: bool
    barred_at: int
    across: Across | None
    link_vdc: float
    source_vdc: float


def commands_of(scenario: Scenario, attached: Mapping[int, Attached]) -> list[Switch]:
    """Return the switches that each inverter's controller commands."""
    commands = []
    for n, gains in enumerate(scenario.compiled.setup.gains):
        own = attached.get(n)
        by_settings = (not own or own.takes_settings) and gains.inverter.filter.c
        allowed = gains.commands if by_settings else ~Switch.NONE
        commands.append(own.commands & allowed if own else allowed)
    return commands


def refuse_an_unheeded_command(
    scenario: Scenario, commands: Sequence[Switch], event: Event
) -> None:
    name = event.inverter or MAIN
    if wants_closed(event) is None or Switch.BREAKER in commands[scenario.unit_number(name)]:
        return
    why = (
        f'It gives the command "{event.command}", but the controller of {name} commands no '
        "breaker. The built-in firmware needs its option for that, and your own controller must "
        "declare the breaker or wire close_breaker."
    )
    raise Unsuited(f"{scenario.name} cannot be run. {why}", why)


def switchgear_for(scenario: Scenario, commands: Sequence[Switch]) -> "Switchgear | None":
    """Return None if no switch can move but by the schedule, and no position is asked for."""
    asked = any(signal.endswith("closed") for signal in scenario.named_signals)
    has_contactors = any(x not in Switch.BREAKER for x in commands)
    if not (asked or scenario.compiled.setup.switchgear or has_contactors):
        return None
    gear = Switchgear(scenario, commands)
    return gear if gear.switches or gear.columns else None


class Switchgear:
    """`switches` are those that may move, and `worked` the network's numbers of some of them.

    A contactor that a controller commands, but that the hardware lacks, only gives its feedback.
    """

    def __init__(self, scenario: Scenario, commands: Sequence[Switch]) -> None:
        self._scenario, self.commands = scenario, commands
        declared = {(x.unit, x.kind): x for x in scenario.compiled.setup.switchgear}
        failing = {self._failing(x) for x in scenario.events if x.switch}
        self.switches = [x for x in declared.values() if x.kind == Switch.BREAKER]
        for n, unit in enumerate(scenario.units):
            times = unit.contactors.close_s, unit.contactors.open_s
            moving = (x for x in CONTACTORS if x in commands[n] or (n, x) in failing)
            self.switches += [declared.get((n, x)) or Gear(n, x, *times) for x in moving]
        self.worked = [x.number for x in self.switches if x.number is not None]

        every = {signal: (-1, number) for signal, number in breaker_signals(scenario).items()}
        every |= {x.signal: place for place, x in declared.items()}
        wanted = {*scenario.named_signals, *(x.signal for x in self.switches)}
        self.columns = {signal: x for signal, x in every.items() if signal in wanted}
        self.operations: list[Operation] = []
        self.kernel: Any = None  # until it is started

    def _failing(self, event: Event) -> tuple[int, Switch]:
        return self._scenario.unit_number(event.inverter), Switch[str(event.switch).upper()]

    def is_commanded(self, gear: Gear) -> bool:
        return gear.kind in self.commands[gear.unit]

    def orders(self, events: Sequence[Event]) -> Iterator[Change]:
        """Yield what some events do to the `switches`."""
        scenario, places = self._scenario, [(x.unit, x.kind) for x in self.switches]
        numbers = {x.number: n for n, x in enumerate(self.switches)}
        names = {x.name: n for n, x in enumerate(scenario.breakers, 1)}
        for event in events:
            sample = scenario.sample_at(event.time_s)
            if event.switch_fault:
                place, fault = places.index(self._failing(event)), FAULTS[event.switch_fault]
                yield Change(sample, 0, lib.LOOP_SWITCH_FAULT, place, fault)
            wanted = {names[x]: x == event.close for x in (event.open, event.close) if x}
            wanted |= {0: event.breaker == "closed"} if event.breaker else {}
            for number in (x for x in wanted if x in numbers):
                yield Change(sample, 0, lib.LOOP_OPERATE, numbers[number], wanted[number])

    def is_closed_at_first(self, gear: Gear, running: Sequence[int]) -> bool:
        """`running` are the inverters that begin in their steady state."""
        if gear.kind == Switch.BREAKER:
            return bool(self._scenario.compiled.networks[0].poles(gear.number or 0))
        needed = gear.unit in running and gear.kind != Switch.PRECHARGE
        return needed or not self.is_commanded(gear)

    def first_network(self, running: Sequence[int]) -> Network:
        network = self._scenario.compiled.networks[0]
        for gear in self.switches:
            if gear.number is not None:
                closed = self.is_closed_at_first(gear, running)
                network = network.with_poles(gear.number, PHASES * closed)
        return network

    def start(
        self, units: Any, running: Sequence[int], probing: Probing, columns: Sequence[str]
    ) -> Any:
        """Set the contacts of the kernel's `loop_unit`, and return the `loop_switchgear`."""
        scenario, self._held = self._scenario, list[Any]()
        self.closed_at_first = {x: self.is_closed_at_first(x, running) for x in self.switches}
        for n, unit in enumerate(units):
            opened = (x.kind for x, on in self.closed_at_first.items() if x.unit == n and not on)
            unit.contacts = sum(Switch) - sum(opened)
            unit.close, unit.gates = unit.contacts & ~Switch.BREAKER, n in running
        grace = scenario.sample_at(UNFED_GRACE_S)
        unfed = [{"grace": grace, "was_on": unit.gates} for unit in units]
        positions = [(columns.index(signal), *x) for signal, x in self.columns.items()]
        self._held.append(operations := uncleared("loop_operation[]", MOST_OPERATIONS))
        fields = {
            "switches": self._new(
                "loop_switch[]", [self._fields(x, probing) for x in self.switches]
            ),
            "switch_count": len(self.switches),
            "unfed": self._new("loop_unfed[]", unfed),
            "positions": self._new("loop_position[]", positions),
            "position_count": len(positions),
            "operations": operations,
            "operation_capacity": MOST_OPERATIONS,
        }
        self.kernel = ffi.new("loop_switchgear *", fields)
        return self.kernel

    def _new(self, kind: str, values: Any) -> Any:
        self._held.append(ffi.new(kind, values))
        return self._held[-1]

    def _fields(self, gear: Gear, probing: Probing) -> dict[str, Any]:
        scenario = self._scenario
        fields = {
            "unit": gear.unit,
            "bit": gear.kind,
            "commanded": self.is_commanded(gear),
            "time": [scenario.sample_at(gear.open_s), scenario.sample_at(gear.close_s)],
            "way": -1,
            "barred_at": NEVER,
            "fault_since": NEVER,
            "wanted": self.closed_at_first[gear],
        }
        if gear.number is None:
            return fields
        cycle, control = round(math.tau / scenario.plant_step), scenario.units[gear.unit].controller
        voltage, omega = BAND_MARGINS
        return fields | {
            "voltage_band": (
                control.resync_voltage_min + voltage,
                control.resync_voltage_max - voltage,
            ),
            "omega_offset_band": (
                control.resync_frequency_min - 1 + omega,
                control.resync_frequency_max - 1 - omega,
            ),
            "way": self.worked.index(gear.number),
            "probes": [probing.number(side) for side in gear.sides],
            "scope": (self._new("plant_vec[][2]", 2 * cycle), cycle),
        }

    def catch_up(self) -> bool:
        """Add to the `operations` what the kernel has done since. Return whether it has."""
        new = self.kernel.operations[len(self.operations) : self.kernel.operation_count]
        for x in new:
            flags = map(bool, (x.closed, x.by_controller, x.gates))
            known = self.switches[x.number], x.sample, *flags, x.barred_at, self._across(x)
            self.operations.append(Operation._make((*known, x.link_vdc, x.source_vdc)))
        return len(new) > 0

    def _across(self, done: Any) -> Across | None:
        """Behind an AC contactor, it is the gates that make a side live."""
        near, far = (from_vector(side.voltage) for side in done.sides)
        is_live = (
            done.gates if self.switches[done.number].kind == Switch.AC else abs(near) > LEAST_LIVE
        )
        if not (is_live and abs(far) > LEAST_LIVE):
            return None
        slip = done.sides[0].omega_offset - done.sides[1].omega_offset
        angle = math.degrees(cmath.phase(near / far))
        return Across(slip * self._scenario.ratings.frequency_hz, abs(near) - abs(far), angle)

    @property
    def is_under_way(self) -> bool:
        """Whether a switch is moving, or some gates are on without their DC contactor."""
        unfed = (
            self.kernel.unfed[x.unit] for x in self.switches if x.kind == Switch.DC and x.signal
        )
        switches = self.kernel.switches[0 : len(self.switches)]
        return any(x.moving for x in switches) or any(x.samples for x in unfed)

    @property
    def is_closing(self) -> bool:
        """Whether a switch of the netlist is on its way to close."""
        switches = self.kernel.switches[0 : len(self.switches)]
        return any(x.moving and x.wanted and x.way >= 0 for x in switches)

    def state_of(self, gear: Gear) -> Any:
        """Return its `loop_switch`."""
        return self.kernel.switches[self.switches.index(gear)]

    def closing_angles(self) -> list[float]:
        return [x.across.angle_deg for x in self.operations if x.across and x.sample >= 0]

    def notes(self) -> Iterator[str]:
        """Tell of the closings between live sides, and of what a controller did to a breaker."""
        rate_hz = self._scenario.plant_rate_hz
        worthy = [
            x
            for x in self.operations
            if (x.across and x.sample >= 0) or (x.by_controller and x.gear.kind == Switch.BREAKER)
        ]
        for done in worthy[:MOST_NOTES]:
            what = "closed" if done.closed else "opened"
            note = f"The {done.gear.title} {what} at {done.sample / rate_hz:g} s."
            if done.across:
                hz, voltage, angle = done.across
                note += (
                    f" Its near side was {abs(angle):.1f}° {'ahead' if angle > 0 else 'behind'}, "
                    f"{abs(hz):.2f} Hz {'faster' if hz > 0 else 'slower'} and {abs(voltage):.1%} "
                    f"{'higher' if voltage > 0 else 'lower'}."
                )
            yield note


def mismatch_notes(scenario: Scenario, commands: Sequence[Switch]) -> Iterator[str]:
    """Tell where a controller's switches are not those of its inverter."""
    for n, name in enumerate(scenario.unit_names):
        own = [x for x in scenario.compiled.setup.switchgear if x.unit == n]
        whose = f" of {name}" * bool(n)
        if idle := [x.title for x in own if x.kind not in commands[n]]:
            yield f"The controller{whose} does not command the {_listed(idle)}, so the bench does."
        if lacking := [x for x in CONTACTORS if x in commands[n] and all(y.kind != x for y in own)]:
            yield (
                f"The controller{whose} commands what its inverter lacks: the "
                f"{_listed([CONTACTORS[x] for x in lacking])}. That gives feedback, but switches "
                f"nothing. {'. '.join(dict.fromkeys(DECLARED_BY[x] for x in lacking))}."
            )


def _listed(names: Sequence[str]) -> str:
    return " and the ".join(filter(None, (", the ".join(names[:-1]), names[-1])))
