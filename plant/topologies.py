"""The topologies that a run goes through. See `plant_topologies.h`."""

import weakref
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from c_kernels._native import ffi
from plant.band import band_of
from plant.coordinates import SOURCE
from plant.edges import forecast_of, looks_of, steps_of
from plant.held_ports import ports_of
from plant.layout import GRID, Layout, unit_name
from plant.netlist import PHASES
from plant.network import Network, Pole, contactor_of
from plant.probes import Probe, probed
from plant.state_space import state_space
from plant.tables import Tables, aligned, numbers, tables_of

SPARE_BYTES = 32 << 20  # for ladders, and for circuits that a paced run may not need
PACED_BYTES = 1 << 30  # for those that it does need
MOST_POLE_ORDERS = 256  # of one switching, that a paced run prepares
ROUNDING = 1e-13  # a probe leaves out smaller weights


class Topology(NamedTuple):
    """What holds on the way to a `goal`.

    That is the network of one `stage` of the schedule, with the worked switches as they now stand.
    """

    stage: int
    goal: Network
    network: Network


class Needs(NamedTuple):
    """`edges` says that a bridge's voltage may change within a sample, and `switched` by pulses.

    `worked` are the switches that the schedule does not move, but the kernel's `loop_switchgear`.
    They are None in a run that has none.
    """

    edges: bool = False
    switched: bool = False
    probes: tuple[Probe, ...] = ()
    worked: tuple[int, ...] | None = None


class Circuit:
    """A kernel's `plant_circuit`, and the memory that it points to."""

    def __init__(self, tables: Tables, needs: Needs) -> None:
        self.tables, self._held, self.ladder = tables, list[Any](), None
        layout = tables.space.layout
        self.kernel = kernel = ffi.new("plant_circuit *")
        kernel.states, kernel.bridges = tables.states, len(layout.filters)
        kernel.columns, kernel.rows = tables.whole.shape
        kernel.whole, kernel.entry = numbers(tables.whole), numbers(tables.entry)
        kernel.digit_bits = tables.digit_bits
        kernel.coupled = any(f.r_c or not f.c or not f.l_g for f in layout.filters)
        self.bytes, self.step_error = 6 * tables.whole.nbytes, 0.0
        if single := tables.single:
            kernel.single, kernel.completion = map(numbers, single)
        if band := band_of(tables):
            arrays = map(self.hold, band._asdict().values())
            kernel.band = tables.columns, band.columns.size, len(band.ends), *arrays
        if needs.probes:
            kernel.probes = self.probes(probed(tables.space, needs.probes))
        if layout.site.devices:
            ports, ahead = ports_of(tables)
            kernel.ports = self.probes(ports.reshape(-1, 3, kernel.columns))
            if ahead.size:
                kernel.ahead = self.hold(aligned(ahead))
        if needs.edges:
            steps, self.step_error = steps_of(tables)
            kernel.steps = self.hold(steps), *steps.shape[:2]
            if single:
                kernel.single_steps = self.hold(aligned(steps[:, :1, :, :6:2])), len(steps), 1
        forecast = forecast_of(tables) if needs.switched else None
        kernel.rippling = needs.switched and not forecast
        if forecast:
            kernel.forecast = self.hold(forecast.forecast)
            kernel.own_step = self.hold(forecast.own_step)
            kernel.i_error, kernel.e_error = forecast.i_error, forecast.e_error

    def add_looks(self) -> None:
        if self.kernel.forecast:
            looks = looks_of(self.tables)
            self.kernel.looks = self.hold(looks), *looks.shape[1:3]

    def probes(self, rows: np.ndarray) -> tuple[Any, int, Any]:
        """From [probe][phase][column] to a `plant_probes`."""
        weights = rows[..., : SOURCE + self.tables.states].transpose(0, 2, 1).copy()
        weights[:, :SOURCE] *= self.tables.per_sample
        count, fours = len(rows), weights.shape[1] // 4
        sizes = np.abs(weights[:, : 4 * fours]).reshape(count, fours, 4 * weights.shape[2])
        used = np.full((count, fours + 1), -1, np.intc)
        for own, counts in zip(used, sizes.max(axis=2) > ROUNDING, strict=True):
            own[: np.count_nonzero(counts)] = 4 * np.flatnonzero(counts)
        return self.hold(aligned(weights)), count, self.hold(used)

    def hold(self, values: np.ndarray | list[int]) -> Any:
        if isinstance(values, list):
            self._held.append(ffi.new("int[]", values))
        else:
            kind = {"f": "float[]", "d": "double[]", "i": "int[]"}[values.dtype.char]
            self._held.append(ffi.from_buffer(kind, values))
            self.bytes += values.nbytes
        return self._held[-1]

    def add_ladder(self) -> None:
        self.kernel.ladder = self.ladder = numbers(self.tables.ladder())


class Topologies:
    """It builds a circuit when the kernel asks for it, and drops those that the run has left.

    A breaker or a fault opens pole by pole, so on the way to each of the `networks` there may be
    others. What went wrong while the kernel waited is kept in `error`.
    """

    def __init__(
        self, layout: Layout, networks: Sequence[Network], step: float, needs: Needs
    ) -> None:
        self._layout, self._networks, self._step, self._needs = layout, networks, step, needs
        self.topologies = [Topology(0, networks[0], networks[0])]
        self._numbers = {self.topologies[0]: 0}
        self._built: dict[tuple[int, int], Circuit] = {}
        self._islands: dict[tuple[int, ...], Any] = {}
        self.error: BaseException | None = None
        self.step_error, self._looks = 0.0, False
        self.coordinates = (tables := self.tables(0)).space.coordinates
        room = 2 * len(layout.filters) * tables.whole.shape[1]
        self._room = ffi.new("double[]", 2 * room)
        self._handle = ffi.new_handle(weakref.ref(self))
        rooms = (self._room, self._room + room)
        self.kernel = ffi.new("plant_topologies *", (ffi.NULL, self._handle, *_CALLBACKS, rooms))
        self.first = self._add(0, 0, tables).kernel

    def beginning(self, network: Network) -> Any:
        """Return the kernel's first circuit, if the worked switches begin as in this network."""
        if network != self.topologies[0].network:
            self.first = self.circuit(self._number(0, network, network), 0).kernel
        return self.first

    def continued(self, networks: Sequence[Network]) -> "Topologies":
        """Return those of another schedule, for a run that is under way."""
        other = Topologies(self._layout, networks, self._step, self._needs)
        other.step_error = max(other.step_error, self.step_error)
        if self._looks:
            other.look_between()
        return other

    def twin_of(self, topology: Topology) -> Any:
        """Return the kernel's circuit of a topology, or NULL if that has not been built."""
        circuit = self._built.get((self._numbers.get(topology, -1), 0))
        return circuit.kernel if circuit else ffi.NULL

    def look_between(self) -> None:
        """From now on, give each circuit what the search for peaks between samples needs."""
        self._looks = True
        for circuit in self._built.values():
            circuit.add_looks()

    def tables(self, number: int, blocked: int = 0) -> Tables:
        network = self.topologies[number].network
        network = network._replace(blocked=blocked) if blocked else network
        return tables_of(state_space(self._layout, network), self._step)

    def circuit(self, number: int, blocked: int) -> Circuit:
        if (number, blocked) in self._built:
            return self._built[number, blocked]
        if not self.kernel.paced:
            self._drop_what_is_past(self.topologies[number], bool(blocked))
        return self._add(number, blocked, self.tables(number, blocked))

    def _add(self, number: int, blocked: int, tables: Tables) -> Circuit:
        (stage, goal, network), circuit = self.topologies[number], Circuit(tables, self._needs)
        self.step_error = max(self.step_error, circuit.step_error)
        if self._looks:
            circuit.add_looks()
        kernel = circuit.kernel
        kernel.topologies, kernel.number, kernel.blocked = self.kernel, number, blocked
        site = self._layout.site
        machines = (network.bus_islands(site)[site.devices[n].bus] for n in site.generators)
        if (islands := (*network.islands(site), *machines)) not in self._islands:
            self._islands[islands] = ffi.new("int[]", islands)
        kernel.islands = self._islands[islands]
        if network is not goal:
            self._add_poles(circuit, stage, goal, network)
        if stage + 1 < len(self._networks):
            self._add_switching(circuit, stage + 1, self._goal(stage + 1, goal), network)
        if (worked := self._needs.worked) is not None:
            goals = (goal.with_poles(n, "" if goal.poles(n) else PHASES) for n in worked)
            ways = [self._number(stage, x, network.towards(x)) for x in goals]
            kernel.operated = circuit.hold(ways)
            kernel.closed = circuit.hold([int(bool(x)) for x in goal.breakers])
        self._built[number, blocked] = circuit
        kernel.older = self.kernel.newest
        self.kernel.newest = kernel
        return circuit

    def _goal(self, stage: int, before: Network) -> Network:
        goal = self._networks[stage]
        for switch in self._needs.worked or ():
            goal = goal.with_poles(switch, before.poles(switch))
        return goal

    def add_ladder(self, number: int, blocked: int) -> None:
        """Others make room for it. In a paced run, only those of earlier stages do."""
        stage = self.topologies[number].stage if self.kernel.paced else len(self._networks)
        others = [
            circuit
            for (other, _), circuit in self._built.items()
            if circuit.ladder and self.topologies[other].stage < stage
        ]
        if sum(x.tables.ladder_bytes for x in others) > SPARE_BYTES / 2:
            for other in others:
                other.kernel.ladder, other.ladder = ffi.NULL, None
        self._built[number, blocked].add_ladder()

    def _drop_what_is_past(self, new: Topology, blocking: bool) -> None:
        def is_near(old: Topology) -> bool:
            moved = (old.goal.poles(n) != new.goal.poles(n) for n in self._needs.worked or ())
            return old.stage >= new.stage - 1 and sum(moved) <= 1

        self._built = {
            (number, blocked): circuit
            for (number, blocked), circuit in self._built.items()
            if is_near(self.topologies[number]) and not (blocking and blocked)
        }
        self.kernel.newest = ffi.NULL
        for circuit in self._built.values():
            circuit.kernel.older = self.kernel.newest
            self.kernel.newest = circuit.kernel

    def _add_poles(self, circuit: Circuit, stage: int, goal: Network, network: Network) -> None:
        if not (waiting := network.waiting(goal)):
            return
        circuit.kernel.single = ffi.NULL  # that step watches no pole
        rows = probed(circuit.tables.space, [self._probe_of(pole, network) for pole in waiting])
        phases = [PHASES.index(phase) for _, phase in waiting]
        circuit.kernel.poles = circuit.probes(rows[np.arange(len(rows)), phases, None])
        left = [network.without(*pole) for pole in waiting]
        opened = [self._number(stage, goal, x if x.waiting(goal) else goal) for x in left]
        circuit.kernel.opened = circuit.hold(opened)

    def _probe_of(self, pole: Pole, network: Network) -> Probe:
        if isinstance(switch := pole[0], str):
            return next(Probe(x.bus, switch) for x in network.faults if x.name == switch)
        site = self._layout.site
        if switch < 0:
            return Probe(site.places[contactor_of(switch)].bus, unit_name(contactor_of(switch)))
        return Probe(site.breakers[switch - 1][1][0] if switch else GRID, self._name(switch))

    def _name(self, breaker: int) -> str:
        return self._layout.breaker(breaker)[0]

    def _add_switching(self, circuit: Circuit, stage: int, goal: Network, network: Network) -> None:
        site = self._layout.site
        circuit.kernel.scheduled = self._number(stage, goal, network.towards(goal))
        if goal.breakers == network.breakers:
            return
        islands = network.bus_islands(site) | {GRID: 0}
        links = [(GRID, site.grid_bus), *(link for _, link in site.breakers)]
        joining = [
            n for n, (x, y) in enumerate(links) if goal.breakers[n] and islands[x] != islands[y]
        ]
        if joining:
            sides = [Probe(bus) for n in joining for bus in links[n]]
            circuit.kernel.sides = circuit.probes(probed(circuit.tables.space, sides))
            circuit.kernel.closing = circuit.hold(joining)

    def _number(self, stage: int, goal: Network, network: Network) -> int:
        if (topology := Topology(stage, goal, network)) not in self._numbers:
            self._numbers[topology] = len(self.topologies)
            self.topologies.append(topology)
        return self._numbers[topology]

    def prepare(self, stopped: int, lengths: Sequence[int]) -> bool:
        """Build now what a paced run would have to wait for. Return whether all of it fits.

        `stopped` has a bit for each bridge that begins so. `lengths` are the stages' samples.
        """
        self.kernel.paced, room, ends = True, PACED_BYTES, []
        for circuit in self._all_in_order(lengths):
            room -= circuit.bytes
            if circuit.kernel.poles.count:
                self._add_ladders(circuit)
                room -= circuit.tables.ladder_bytes
            else:
                ends.append(circuit)
            if room < 0:
                return False
        self._prepare_for_trips(ends, stopped, lengths)
        return True

    def _add_ladders(self, circuit: Circuit) -> None:
        circuit.add_ladder()
        for number in circuit.kernel.opened[0 : circuit.kernel.poles.count]:
            if not (opened := self.circuit(number, 0)).ladder:
                opened.add_ladder()

    def _all_in_order(self, lengths: Sequence[int]) -> Iterator[Circuit]:
        """Poles are taken to have opened by the next switching, unless that comes in two cycles."""
        numbers = [0]
        for length in lengths:
            circuits = list(islice(self._within_a_stage(numbers), MOST_POLE_ORDERS))
            yield from circuits
            soon = length * self._step < 4 * np.pi
            left = [x for x in circuits if soon or not x.kernel.poles.count] or circuits
            numbers = list(dict.fromkeys(x.kernel.scheduled for x in left))

    def _within_a_stage(self, numbers: list[int]) -> Iterator[Circuit]:
        """A switch that moves while poles are opening comes last, and only in a small circuit."""
        unlikely: list[int] = []
        for number in numbers:  # it grows meanwhile
            yield (circuit := self.circuit(number, 0))
            kernel, worked = circuit.kernel, self._needs.worked
            ways = list(kernel.operated[0 : len(worked)]) if worked else []
            if count := kernel.poles.count:
                unlikely += [] if self._layout.is_large else ways
                ways = list(kernel.opened[0:count])
            if number == numbers[-1] and set(numbers).issuperset(ways):
                ways, unlikely = unlikely, []
            numbers += [x for x in dict.fromkeys(ways) if x not in numbers]

    def _prepare_for_trips(self, ends: list[Circuit], stopped: int, lengths: Sequence[int]) -> None:
        """Without these, a stopped bridge only makes the steps slower, or one of them late."""
        count, room = len(self._layout.filters), SPARE_BYTES
        held = {x: lengths[self.topologies[x.kernel.number].stage] for x in ends}
        ends = sorted(ends, key=lambda x: -held[x])
        few = range(1 << count) if count <= 3 else (stopped ^ 1 << n for n in range(count))
        for blocked in dict.fromkeys([0, stopped, (1 << count) - 1, *few]):
            for end in (x for x in ends if not blocked or held[x] > x.kernel.columns):
                if room > 0:
                    circuit = self.circuit(end.kernel.number, blocked)
                    circuit.add_ladder()
                    room -= circuit.tables.ladder_bytes + (circuit.bytes if blocked else 0)


def _build(builder: Any, number: int, blocked: int) -> Any:
    topologies = ffi.from_handle(builder)()
    try:
        return topologies.circuit(number, blocked).kernel
    except BaseException as error:
        topologies.error = error
        return ffi.NULL


def _ladder(builder: Any, circuit: Any) -> None:
    topologies = ffi.from_handle(builder)()
    try:
        topologies.add_ladder(circuit.number, circuit.blocked)
    except BaseException as error:
        topologies.error = error


_CALLBACKS = (
    ffi.callback("const plant_circuit *(void *, int, uint64_t)", _build),
    ffi.callback("void(void *, const plant_circuit *)", _ladder),
)
