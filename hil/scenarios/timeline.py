"""A scenario's events as the loop takes them: in samples, and in the kernel's units."""

import cmath
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, NamedTuple

from c_kernels._native import lib
from controller.codes import Command
from hil.core.errors import InputError
from hil.scenarios.events import GRID_KEYS, INPUTS, SINE_KEYS, UNIT_KEYS, Event
from hil.scenarios.inputs import in_kernel_units, input_number
from hil.scenarios.scenario import Scenario
from plant.netlist import PHASES
from plant.network import Network
from plant.sensors import CHANNELS

if TYPE_CHECKING:
    from hil.scenarios.replay import Replay

SENSOR_FAULTS = {
    "none": (lib.LOOP_SENSOR_SOUND, 0.0),
    "stuck": (lib.LOOP_SENSOR_STUCK, 0.0),
    "lost": (lib.LOOP_SENSOR_READS, 0.0),
    "invalid": (lib.LOOP_SENSOR_READS, math.nan),
    "reads": (lib.LOOP_SENSOR_READS, 0.0),
    "offset": (lib.LOOP_SENSOR_SHIFTED, 0.0),
}
# Each picks some of the kernel's inputs.
_SINE = itemgetter(*(INPUTS[key] for key in SINE_KEYS))
_PHASE_SIZES = itemgetter(*(INPUTS[f"grid_voltage_{x}"] for x in PHASES))
_PHASE_ANGLES = itemgetter(*(INPUTS[f"grid_angle_{x}_deg"] for x in PHASES))
_SAMPLE = attrgetter("sample")

# At which sample which inverter began to run, or ceased to.
ModeChange = tuple[int, int, bool]
# At which sample which switch of a `Network` closed, or opened.
Operated = tuple[int, int, bool]


class UnitInputs(NamedTuple):
    s_ref: complex
    vdc: float
    dc_availability: float = 1.0


class Inputs(NamedTuple):
    """All that a steady state depends on, beside the settings.

    The grid's voltage and angle are those of its positive sequence. `running` has the numbers of
    the inverters that run.
    """

    grid_voltage: float
    grid_angle_rad: float
    grid_omega_offset: float
    units: tuple[UnitInputs, ...]
    running: tuple[int, ...]
    network: Network

    def at_power(self, s_ref: complex) -> "Inputs":
        """Return a nominal grid, on which the main inverter runs at this set point."""
        main, running = self.units[0]._replace(s_ref=s_ref), tuple(sorted({0, *self.running}))
        return Inputs(1.0, 0.0, 0.0, (main, *self.units[1:]), running, self.network)


class Change(NamedTuple):
    """The kernel's `loop_event`."""

    sample: int
    ramp_samples: int
    action: int
    target: int
    value: float

    def sets(self, key: str) -> bool:
        """Whether it sets this one of the UNIT_KEYS, for any inverter."""
        own = self.target - INPUTS[key]
        return self.action == lib.LOOP_SET and own >= 0 and own % len(UNIT_KEYS) == 0


class Timeline:
    """`values` are the kernel's inputs at first. A LOOP_SWITCH leads to one of `networks`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.values = list(scenario.compiled.setup.first_values)
        self.networks, self.switched_at = scenario.compiled.networks, scenario.compiled.switched_at
        changes = [change for event in scenario.events for change in changes_of(scenario, event)]
        self.notes: list[str] = []
        self.replay: Replay | None = None
        self._islands: dict[Network, tuple[list[int], dict[int, list[int]]]] = {}
        self._holds: dict[tuple[ModeChange, ...], list[tuple[range, Inputs]]] = {}
        self._taken = {
            change.target: "an event" for change in changes if change.action == lib.LOOP_SET
        }
        if scenario.grid.recording or scenario.profiles:
            changes += self._from_files()
        self._take(changes)

    def _take(self, changes: list[Change]) -> None:
        """These are all but the switchings. Those at one sample keep their order."""
        changes += [Change(k, 0, lib.LOOP_SWITCH, n, 0) for n, k in enumerate(self.switched_at, 1)]
        self.changes = sorted(changes, key=_SAMPLE)
        self._holds.clear()
        vars(self).pop("discrete", None)

    def _unswitched(self) -> list[Change]:
        return [x for x in self.changes if x.action != lib.LOOP_SWITCH]

    @property
    def moves_the_grid(self) -> bool:
        return any(target < len(GRID_KEYS) for target in self._taken)

    def follows_a_file(self, key: str, unit: int) -> bool:
        return self._taken.get(input_number(key, unit), "an event") != "an event"

    @cached_property
    def initial(self) -> Inputs:
        running = tuple(n for n, unit in enumerate(self.scenario.units) if unit.state == "running")
        return _inputs(self.values, running, self.networks[0])

    @property
    def first_zero_sequence(self) -> complex:
        """The source's zero sequence, in the frame of its positive one."""
        sizes, angles = _PHASE_SIZES(self.values), _PHASE_ANGLES(self.values)
        voltage, angle, _ = _SINE(self.values)
        phases = (cmath.rect(sizes[n], angles[n] - n * math.tau / 3) for n in range(3))
        return complex(sum(phases) / 3 * cmath.rect(voltage, angle - self.initial.grid_angle_rad))

    def held(self, values: list[float], running: tuple[int, ...]) -> Inputs:
        """Return the inputs at the end of the run, given the kernel's values then."""
        return _inputs(values, running, self.networks[-1])

    def network_at(self, sample: float) -> Network:
        return self.networks[bisect_right(self.switched_at, sample)]

    def units_beside(self, unit: int, sample: float) -> list[int]:
        """Return the inverters in an inverter's island, itself among them."""
        return self._islands_at(sample)[1][self.island_of(unit, sample)]

    def island_of(self, unit: int, sample: float) -> int:
        """The source's is 0."""
        return self._islands_at(sample)[0][unit]

    def _islands_at(self, sample: float) -> tuple[list[int], dict[int, list[int]]]:
        """Return the island of each inverter, and the inverters of each island."""
        if (network := self.network_at(sample)) not in self._islands:
            islands, units = self._islands[network] = network.islands(self.scenario.layout.site), {}
            for n, island in enumerate(islands):
                units.setdefault(island, []).append(n)
        return self._islands[network]

    def reaches(self, change: Change, unit: int) -> bool:
        """Return whether a command, an input or a sensor that changes is in its island."""
        if change.action == lib.LOOP_COMMAND:
            owner = change.target
        elif change.action == lib.LOOP_PARAMETER:
            owner = change.target % lib.PLANT_MAX_BRIDGES
        elif change.action != lib.LOOP_SET:
            owner = change.target // len(CHANNELS)
        elif change.target < len(GRID_KEYS):
            return self.island_of(unit, change.sample) == 0
        else:
            owner = (change.target - len(GRID_KEYS)) // len(UNIT_KEYS)
        return self.island_of(owner, change.sample) == self.island_of(unit, change.sample)

    def has_failed_sensor(self, unit: int, sample: float) -> bool:
        """Return whether any inverter in an inverter's island has one."""
        sound = {
            change.target: change.action == lib.LOOP_SENSOR_SOUND
            for change in self.discrete
            if change.action >= lib.LOOP_SENSOR_SOUND and change.sample <= sample
        }
        failed = {channel // len(CHANNELS) for channel, works in sound.items() if not works}
        return bool(failed) and not failed.isdisjoint(self.units_beside(unit, sample))

    @cached_property
    def discrete(self) -> list[Change]:
        """The commands, the switchings and the sensors' failures of the run, in order of time."""
        end = self.scenario.sample_count
        return [x for x in self.changes if x.action != lib.LOOP_SET and x.sample < end]

    def add(self, changes: Iterable[Change], scenario: Scenario | None = None) -> None:
        """Take further changes. A `scenario` that has their events also gives the switchings."""
        if scenario:
            self.scenario, self.switched_at = scenario, scenario.compiled.switched_at
            self.networks = (self.networks[0], *scenario.compiled.networks[1:])
        self._take([*self._unswitched(), *changes])

    def follow(self, first: Network, worked: Sequence[int], done: Sequence[Operated]) -> None:
        """Have the `worked` switches stand as they really did, in the run-in and run-out too."""
        plan = self.scenario.compiled
        poles, waiting = {n: first.poles(n) for n in worked}, list(reversed(done))
        networks = [first]
        self.switched_at = tuple(sorted({*plan.switched_at, *(sample for sample, _, _ in done)}))
        for sample in self.switched_at:
            while waiting and waiting[-1][0] == sample:
                _, switch, closed = waiting.pop()
                poles[switch] = PHASES * closed
            networks.append(plan.networks[bisect_right(plan.switched_at, sample)])
            for switch, phases in poles.items():
                networks[-1] = networks[-1].with_poles(switch, phases)
        self.networks = tuple(networks)
        self._take(self._unswitched())
        vars(self).pop("initial", None)

    def holds(self, modes: Iterable[ModeChange] = ()) -> list[tuple[range, Inputs]]:
        """Return each interval of samples over which nothing changes, with its inputs."""
        if (key := tuple(modes)) not in self._holds:
            self._holds[key] = list(self._find_holds(key))
        return self._holds[key]

    def _find_holds(self, modes: Iterable[ModeChange]) -> Iterator[tuple[range, Inputs]]:
        values, network, settled = list(self.values), self.networks[0], [0] * (len(self.values) + 1)
        running, end = self.initial.running, self.scenario.sample_count
        steps = [c for c in self.changes if c.action in (lib.LOOP_SET, lib.LOOP_SWITCH)]
        steps += [Change(sample, 0, lib.LOOP_COMMAND, unit, on) for sample, unit, on in modes]
        for step in sorted(steps, key=_SAMPLE):
            if step.sample >= end:
                break
            if step.sample > (calm := max(settled)):
                yield range(calm, step.sample), _inputs(values, running, network)
            settled[-1] = step.sample
            if step.action == lib.LOOP_SET:
                values[step.target] = step.value
                settled[step.target] = step.sample + step.ramp_samples
            elif step.action == lib.LOOP_SWITCH:
                network = self.networks[step.target]
            else:
                others = set(running) - {step.target}
                running = tuple(sorted(others | {step.target} if step.value else others))
        if end > (calm := max(settled)):
            yield range(calm, end), _inputs(values, running, network)

    def _from_files(self) -> Iterator[Change]:
        scenario = self.scenario
        if given := scenario.grid.recording:
            from hil.scenarios.replay import replay

            self.replay = found = replay(scenario, given)
            self.notes += found.notes
            series = {key: [self.values[input_number(key)]] for key in GRID_KEYS} | {
                "grid_voltage": found.voltages,
                "grid_angle_deg": found.angles,
                "grid_frequency_hz": found.omega_offsets,
            }
            for key, values in series.items():
                yield from self._follow(key, 0, given.file, found.samples, values, ramps=True)
        for profile in scenario.profiles:
            from hil.scenarios.profiles import read_profile

            read, notes = read_profile(scenario, profile)
            self.notes += notes
            unit, ramps = scenario.unit_number(profile.inverter), profile.interpolation == "linear"
            for key, times, column in read:
                samples = [scenario.sample_at(time_s) for time_s in times.tolist()]
                if samples[0] >= scenario.sample_count:
                    raise InputError(
                        f"{profile.file} begins at {times[0]:g} s, after the run. Set its start_s."
                    )
                values = [in_kernel_units(scenario.units[0], key, x) for x in column.tolist()]
                yield from self._follow(key, unit, profile.file, samples, values, ramps)

    def _follow(
        self, key: str, unit: int, file: str, samples: list[int], values: list[float], ramps: bool
    ) -> Iterator[Change]:
        """Have an input go through these points. It has the first value until then."""
        target = input_number(key, unit)
        if target in self._taken:
            raise InputError(f"{key} is set by both {file} and {self._taken[target]}. Remove one.")
        self._taken[target], self.values[target] = file, values[0]
        for (begin, before), (end, value) in pairwise(zip(samples, values, strict=False)):
            if end <= 0:
                self.values[target] = value
            elif value != before and not ramps:
                yield Change(end, 0, lib.LOOP_SET, target, value)
            elif value != before:
                if begin < 0:
                    self.values[target] = before + (value - before) * begin / (begin - end)
                yield Change(max(begin, 0), end - max(begin, 0), lib.LOOP_SET, target, value)


def changes_of(scenario: Scenario, event: Event) -> Iterator[Change]:
    """Yield what an event does, but for its changes of the network."""
    sample, ramp = scenario.sample_at(event.time_s), scenario.sample_at(event.ramp_s)
    unit = scenario.unit_number(event.inverter)
    for key, value in event.changes.items():
        if key in INPUTS:
            converted = in_kernel_units(scenario.units[unit], key, value)
            yield Change(sample, ramp, lib.LOOP_SET, input_number(key, unit), converted)
    if event.command:
        yield Change(sample, 0, lib.LOOP_COMMAND, unit, Command[event.command.upper()])
    if event.sensor and event.sensor_fault:
        action, reading = SENSOR_FAULTS[event.sensor_fault]
        channel = unit * len(CHANNELS) + CHANNELS.index(event.sensor)
        yield Change(sample, 0, action, channel, event.sensor_value or reading)


def _inputs(values: list[float], running: tuple[int, ...], network: Network) -> Inputs:
    voltage, angle, omega_offset = _SINE(values)
    if _PHASE_SIZES(values) != (1, 1, 1) or any(_PHASE_ANGLES(values)):
        phases = map(cmath.rect, _PHASE_SIZES(values), _PHASE_ANGLES(values))
        size, turn = cmath.polar(sum(phases) / 3)
        voltage, angle = voltage * size, angle + turn
    units = []
    for first in range(lib.LOOP_P_REF, len(values), len(UNIT_KEYS)):
        p_ref, q_ref, *dc = values[first : first + len(UNIT_KEYS)]
        units.append(UnitInputs(complex(p_ref, q_ref), *dc))
    return Inputs(voltage, angle, omega_offset, tuple(units), running, network)
