"""How large a swing the inputs, the sensors and the bridges can explain.

Each cause is a small voltage at some harmonic. It shows in the terminal voltage, and drives a
current through the network's impedance Z at that harmonic. So it explains a ripple of

    gain · voltage · (1 + 1/|Z|)

What one inverter causes, all in its island feel. An unbalanced network drives a negative sequence
by itself.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import lib
from c_kernels.arrays import Reals
from controller.codes import Command
from controller.options import PROBE_GROWTH, PROBE_POWER, probe_cycles
from hil.scenarios.events import GRID_KEYS, UNIT_KEYS
from hil.scenarios.input_history import InputHistory
from hil.scenarios.units import Unit
from hil.simulation.systems.power_stage import ripple_current
from hil.simulation.systems.system import System
from plant.netlist import PHASES
from plant.network import Network
from plant.sensors import highest_reading, noise_rms
from plant.sequences import admittances
from plant.site import Site

GAIN = 3.0  # how far a controller may amplify a disturbance near the fundamental
RESONANCE = 10.0  # how far a mode with a damping ratio of 5% amplifies what excites it
RECTIFIER_GAIN = 1.5  # an inverter may carry all of a rectifier's harmonics, and somewhat more
NOISE_GAIN = 15.0  # the ripple that a sensor's noise may cause, over that noise
# The samples fall elsewhere in each cycle, so a share of a forced ripple differs between cycles.
SMOOTH_JITTER, SHARP_JITTER = 0.01, 0.1
SMALL_CHANGE = 0.05  # of the network. It counts as an input that moves, and breaks no swing off
LARGE_STEP = 0.3  # in power. With RESONANCE, it explains a swing from one limit to the other
STEPPED = (lib.LOOP_GRID_VOLTAGE, lib.LOOP_GRID_ANGLE)  # these act through the impedance
LEAST_IMPEDANCE = 0.01  # a controller's own gains give it at least so much
LEAST_ADMITTANCE = 1e-3  # stands for an open circuit

Cycles = NDArray[Any]


class Explained(NamedTuple):
    """For each cycle, how much of the meter's fields of these names is explained."""

    ripple: Reals
    unrest: Reals
    dc: Reals


class Switchings(NamedTuple):
    """The changes of the network, as they are seen from one island."""

    samples: Reals
    sizes: list[float]
    moved: Reals  # the sum of the small ones, from before the first on


class Forcing:
    """Each method takes cycles of one inverter, between two of the `breaks`."""

    def __init__(self, system: System) -> None:
        self._system, self._scenario = system, system.scenario
        self._changes: dict[int, Switchings] = {}
        self._alike: dict[tuple[int, ...], Switchings] = {}  # by the islands that an inverter is in
        self._largest: dict[tuple[object, Network, int], float] = {}
        self._impedances: dict[tuple[Network, int, int], float] = {}

    def renew(self) -> None:
        """The timeline has further switchings."""
        self._changes.clear()
        self._alike.clear()
        vars(self).pop("_movements", None)

    @cached_property
    def history(self) -> InputHistory:
        return InputHistory(self._system.timeline)

    def breaks(self, unit: int) -> Iterator[int]:
        """Yield the samples at which something happens that could explain any swing."""
        timeline = self._system.timeline
        values = list(timeline.values)
        for change in timeline.changes:
            if change.action == lib.LOOP_SET:
                size, values[change.target] = change.value - values[change.target], change.value
                if change.target in STEPPED and not change.ramp_samples:
                    large = abs(size) * self._response(unit, change.sample, 1) > LARGE_STEP
                else:
                    large = abs(size) > LARGE_STEP and not change.ramp_samples
            elif change.action == lib.LOOP_SWITCH:
                large = self._switchings(unit).sizes[change.target - 1] > SMALL_CHANGE
            else:
                large = change.action != lib.LOOP_COMMAND or change.value == Command.SYNCHRONISE
            if large and (change.action == lib.LOOP_SWITCH or timeline.reaches(change, unit)):
                yield change.sample

    def moves(self, cycles: Cycles) -> bool:
        """Return whether anything changes between the ends of the first cycle and the last."""
        first, last = cycles["sample"][[0, -1]].tolist()
        begins, ends = self._movements
        begun = bisect_right(begins, last)
        return begun > 0 and ends[begun - 1] >= first

    @cached_property
    def _movements(self) -> tuple[list[int], list[int]]:
        """When each change begins, and by when it and all before it have ended."""
        changes = self._system.timeline.changes
        ends = accumulate((x.sample + x.ramp_samples for x in changes), max)
        return [x.sample for x in changes], list(ends)

    def _switched(self, unit: int, samples: Reals) -> Reals:
        """Return the power by which the small changes of the network have moved it so far."""
        at, _, moved = self._switchings(unit)
        done = at.searchsorted(samples, "right")
        return np.asarray(moved[done] / self._scenario.layout.shares[unit])

    def _switchings(self, unit: int) -> Switchings:
        if unit in self._changes:
            return self._changes[unit]
        timeline, site = self._system.timeline, self._scenario.layout.site
        islands = tuple(timeline.island_of(unit, k) for k in (-math.inf, *timeline.switched_at))
        if islands not in self._alike:
            seen = [x.seen_from(site, unit) for x in timeline.networks]
            sizes = [_change(site, *pair) for pair in pairwise(seen)]
            moved = np.cumsum([0.0, *(min(x, SMALL_CHANGE) for x in sizes)])
            self._alike[islands] = Switchings(np.array(timeline.switched_at), sizes, moved)
        return self._changes.setdefault(unit, self._alike[islands])

    def _most(self, size_of: Callable[[Unit], float], unit: int, sample: float) -> float:
        """Return the largest among the inverters in an inverter's island."""
        timeline, units = self._system.timeline, self._scenario.units
        key = size_of, timeline.network_at(sample), timeline.island_of(unit, sample)
        if key not in self._largest:
            self._largest[key] = max(size_of(units[n]) for n in timeline.units_beside(unit, sample))
        return self._largest[key]

    def _on_the_grid(self, unit: int, sample: float) -> bool:
        return self._system.timeline.island_of(unit, sample) == 0

    def probed(self, unit: int, sample: float, spans: NDArray[np.int64]) -> Reals:
        """Return how much of each half swing, of so many cycles, the search for an island explains.

        With no grid, that probe grows until the inverter trips.
        """
        if self._on_the_grid(unit, sample) or not self._most(_probes, unit, sample):
            return np.zeros(len(spans))
        half = probe_cycles(self._scenario.ratings.frequency_hz) / 2
        return np.where(abs(spans - half) <= 1.5, GAIN * PROBE_GROWTH * PROBE_POWER, 0.0)

    def drive(self, unit: int, cycles: Cycles) -> Reals:
        """Return a row for each input that moves, scaled to the power that it can cause."""
        samples, history = cycles["sample"], self.history
        rows = [
            weight * history.value(key, samples, n)
            for key, n, weight in self._inputs(unit, samples[0])
            if key != "grid_angle_deg"
        ]
        if self._on_the_grid(unit, samples[0]):
            rows.append(self._response(unit, samples[0], 1) * history.source_angle(samples))
        rows.append(self._switched(unit, samples))
        return np.array([row for row in rows if np.ptp(row)]).reshape(-1, len(samples))

    def explained(self, unit: int, cycles: Cycles) -> Explained:
        samples, step = cycles["sample"], self._scenario.plant_step
        earlier, moved = samples - 2 * math.tau / step, self.history.travel
        travel = self._switched(unit, samples) - self._switched(unit, earlier)
        for key, n, weight in self._inputs(unit, samples[0]):
            travel += weight * (moved(key, samples, n) - moved(key, earlier, n))
        smooth, sharp, dc = self._periodic(unit, cycles)
        recorded, recorded_unrest, recorded_dc = self._recorded(samples)
        connected = self._on_the_grid(unit, samples[0])
        near = GAIN * self._response(unit, samples[0], 1) * connected
        # The meter draws a straight line between two samples.
        noise = max(self._most(_noise, unit, samples[0]), self._rounding(unit, samples[0]))
        floor = travel + near * recorded_unrest + noise + step**2 / 8
        ripple, jitter = cycles["ripple"], SMOOTH_JITTER + step**2
        unrest = floor + jitter * np.minimum(ripple, smooth + near * recorded)
        unrest += SHARP_JITTER * np.minimum(ripple, sharp)
        floor = floor + jitter * np.minimum(ripple, smooth + sharp + near * recorded)
        dc = dc + GAIN * self._response(unit, samples[0], 0) * recorded_dc * connected
        return Explained(unrest + smooth + sharp + 2 * dc + near * recorded, unrest, floor + dc)

    def _inputs(self, unit: int, sample: float) -> list[tuple[str, int, float]]:
        """Return the key and inverter of each input that moves, and the power of one unit of it."""
        near, shares = self._response(unit, sample, 1), self._scenario.layout.shares
        keys = GRID_KEYS if self._on_the_grid(unit, sample) else ()
        moving = (x for x in keys if x != "grid_frequency_hz" and self.history.changes(x))
        inputs, timeline = [(key, 0, near) for key in moving], self._system.timeline
        for key, n in self._moving:
            if timeline.island_of(n, sample) == timeline.island_of(unit, sample):
                of_dc = near / self._scenario.units[n].ratings.vdc
                weight = of_dc if key == "dc_voltage_v" else max(shares[n] / shares[unit], 1)
                inputs.append((key, n, weight))
        return inputs

    @cached_property
    def _moving(self) -> list[tuple[str, int]]:
        """The inverters' own inputs that ever change."""
        units = range(len(self._scenario.units))
        return [(key, n) for n in units for key in UNIT_KEYS if self.history.changes(key, n)]

    def _rounding(self, unit: int, sample: float) -> float:
        """A wire that carries whole numbers is a converter, whatever the sensors declare."""
        beside, attached = self._system.timeline.units_beside(unit, sample), self._system.attached
        return NOISE_GAIN * max(
            (attached[n].rounding_rms for n in beside if n in attached), default=0
        )

    def _periodic(self, unit: int, cycles: Cycles) -> tuple[Reals, Reals, Reals]:
        """Return the ripple from unbalance, that from harmonics, and the direct current."""
        samples, first = cycles["sample"], float(cycles["sample"][0])
        network, most = (
            self._system.timeline.network_at(first),
            partial(self._most, unit=unit, sample=first),
        )
        if self._system.timeline.has_failed_sensor(unit, first):
            return (np.full(len(samples), np.inf),) * 3

        def response(order: int) -> float:
            return self._response(unit, first, order)

        size = np.maximum(cycles["e_mag"], cycles["i_mag"])
        connected, own = self._on_the_grid(unit, first), self._scenario.units[unit]
        unbalance = self.history.negative_sequence(samples) * connected
        unbalance = unbalance + size * most(_mismatch)
        smooth = GAIN * response(1) * (unbalance + self._unbalance_of(network, unit))
        # A current limit turns unbalance into harmonics.
        limited = cycles["i_mag"] + cycles["ripple"] > own.controller.i_max / 2
        sharp = RESONANCE * response(5) * self._bridge_harmonics(unit, cycles)
        sharp += np.where(limited, np.minimum(smooth, cycles["ripple"]) / GAIN, 0)
        harmonics = self._scenario.grid.harmonics if connected else ()
        sharp += sum(RESONANCE * response(x.order) * x.size for x in harmonics)
        sharp += RECTIFIER_GAIN * self._rectified(network, unit)
        if self._system.switched:
            sharp += response(2) * most(_sampled_ripple)
        uneven = np.minimum(smooth, cycles["ripple"]) / np.maximum(cycles["i_mag"], 1e-9)
        dc = most(_offset) + np.minimum(uneven, 1) * most(_dead_offset)
        return smooth, sharp, GAIN * response(0) * dc

    def _rectified(self, network: Network, unit: int) -> float:
        """Return the distortion that the rectifiers in an inverter's island draw."""
        if not (layout := self._scenario.layout).site.devices:
            return 0.0
        islands, own = network.bus_islands(layout.site), layout.site.places[unit].bus
        beside = (x for x in layout.site.rectifiers if islands[x.bus] == islands[own])
        return sum(x.distortion for x in beside) / layout.shares[unit]

    def _bridge_harmonics(self, unit: int, cycles: Cycles) -> Reals:
        """Return the fifth harmonic of a dead time, and of whatever clips a voltage or current."""
        first, own = cycles["sample"][0], self._scenario.units[unit]
        peak = cycles["i_mag"] + np.minimum(cycles["ripple"], cycles["i_mag"])
        clipped = np.zeros(len(cycles))
        if not self._system.is_model:
            needed = cycles["e_mag"] + math.hypot(own.real_filter.l_i, own.real_filter.r_i) * peak
            for n in self._system.timeline.units_beside(unit, first):
                other = self._scenario.units[n]
                vdc = self.history.value("dc_voltage_v", cycles["sample"], n)
                clipped += np.maximum(needed - vdc / 2, 0)  # as a plain sine modulator would
                clipped += np.maximum(peak - _clipping_current(other, self._system.switched), 0)
        # The fifth harmonic of a square wave is a quarter of its height.
        return (clipped + self._most(dead_voltage, unit, first)) / 4

    def _recorded(self, samples: Reals) -> tuple[Reals, Reals, Reals]:
        """Return the ripple, the unrest and the DC of a recording, as the meter would take them."""
        replay, none = self._system.timeline.replay, np.zeros(len(samples))
        if not replay or len(samples) < 2:
            return none, none, none
        shares = np.arange(1, lib.LOOP_POINTS + 1) / lib.LOOP_POINTS
        spans = np.diff(samples, prepend=2 * samples[0] - samples[1])
        times = samples[:, None] - spans[:, None] * (1 - shares) - replay.first
        played = min(len(replay.table), self._scenario.sample_count - replay.first)
        inside = (times[:, -1] > 0) & (times[:, 0] < played)
        times = np.clip(times, 0, played - 1)
        rows = replay.table[times.astype(int)]
        voltage = (rows[..., 0:2] + rows[..., 2:4] * (times % 1)[..., None]).view(complex)[..., 0]
        dc, voltage = np.abs(voltage.mean(axis=1)), voltage * np.exp(-2j * np.pi * shares)
        change = np.diff(voltage, axis=0, prepend=voltage[1:2])
        return voltage.std(axis=1) * inside, change.std(axis=1) * inside, dc * inside

    def _response(self, unit: int, sample: float, order: int) -> float:
        network = self._system.timeline.network_at(sample)
        return 1 + 1 / self.impedance(network, unit, order)

    def impedance(self, network: Network, unit: int, order: int) -> float:
        """Return the network as an inverter sees it, in its own per unit. Others are sources."""
        if (key := (network, unit, order)) not in self._impedances:
            admittance = abs(self._system.admittance(*key))
            self._impedances[key] = max(1 / (admittance + LEAST_ADMITTANCE), LEAST_IMPEDANCE)
        return self._impedances[key]

    def has_unbalanced_fault(self, network: Network, unit: int) -> bool:
        """Return whether there is one in an inverter's island."""
        unbalanced = network._replace(faults=tuple(x for x in network.faults if x.phases != PHASES))
        return bool(
            unbalanced.faults and unbalanced.faults_beside(self._scenario.layout.site, unit)
        )

    def _unbalance_of(self, network: Network, unit: int) -> float:
        """Return the voltage that would drive as much negative sequence as the network does.

        That current has a part for the voltage, and one for the flow between the sources.
        """
        layout = self._scenario.layout
        faulted = self.has_unbalanced_fault(network, unit)
        if not (faulted or layout.site.unbalanced):
            return 0.0
        negative, z = (
            admittances(layout, network, 1)[1][unit],
            min(self.impedance(network, unit, 1), 1),
        )
        voltage = float((abs(negative.sum()) + z * np.abs(negative).sum()) * z)
        # In a fault the sources are far apart, and a current limit distorts the rest.
        return min(GAIN * voltage, 1.0) if faulted else voltage


def _change(site: Site, before: Network, after: Network) -> float:
    """Return about how much power a change of the loads or the line moves."""
    if after._replace(line=before.line, load=before.load, demands=before.demands) != before:
        return math.inf
    line = abs(after.line - before.line) / max(abs(before.line), LEAST_IMPEDANCE)
    old, new = dict(before.demands), dict(after.demands)
    first = {name: x.power for name, x in site.linear_loads.items()} if old != new else {}
    demands = sum(abs(new.get(name, x) - old.get(name, x)) for name, x in first.items())
    return abs(after.load - before.load) + demands + line


def dead_voltage(unit: Unit) -> float:
    """A compensation that mistakes the current's sign adds to the error, and so doubles it."""
    share = unit.bridge.dead_time_s * unit.controller.sample_rate_hz * unit.periods_per_sample
    return share * unit.ratings.vdc * (2 if unit.controller.dead_time_compensation else 1)


def _probes(unit: Unit) -> float:
    return bool(unit.controller.island_detection)


def _noise(unit: Unit) -> float:
    """A current passes zero at another place in the switching period in each cycle, so the dead
    time is a noise too."""
    of_sensors = NOISE_GAIN * noise_rms(unit.sensors, unit.ratings.vdc)
    return of_sensors + GAIN * unit.step * dead_voltage(unit)


def _dead_offset(unit: Unit) -> float:
    """A dead time acts on a rising edge in one half wave, and on a falling edge in the other.

    That leaves a direct voltage in each leg. Three wires cancel it only if the legs are alike.
    With two samples in each period, the half waves are alike.
    """
    periods = unit.periods_per_sample
    return dead_voltage(unit) * unit.step / periods if periods >= 1 else 0.0


def _mismatch(unit: Unit) -> float:
    """Return the negative sequence that unequal gains add to the readings of 1 pu."""
    sensors = unit.sensors
    return sum(float(np.ptp(x.gain_error)) / 3 for x in (sensors.e, sensors.i, sensors.ig))


def _offset(unit: Unit) -> float:
    sensors = unit.sensors
    return sum(float(np.ptp(x.offset)) * 2 / 3 for x in (sensors.e, sensors.i, sensors.ig))


def _sampled_ripple(unit: Unit) -> float:
    """Return the most that the switching ripple adds to the samples of e, as even harmonics."""
    f, period = unit.real_filter, unit.step / unit.periods_per_sample
    if not f.c:
        return 0.0
    return unit.ratings.vdc * period * (period / f.c + f.r_c) / f.l_i / 128


def _clipping_current(unit: Unit, switched: bool) -> float:
    """Return the current from which on the pulse-by-pulse limit or a sensor's range cuts peaks."""
    ripple = unit.ratings.vdc * ripple_current(unit)
    limit = (unit.bridge.current_limit or math.inf) - ripple * switched
    return min(limit, highest_reading(unit.sensors, unit.ratings.vdc, "i_a"))
