"""A scenario's keys, and what follows from them."""

import math
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field

from c_kernels._native import lib
from controller.hardware import Ratings
from controller.remembered import remembered_by
from controller.si import IN_PER_UNIT, conversions, converted
from controller.table import Listed, Word
from hil.core.files.tables import Versioned, merged, validated
from hil.core.phasor_signals import PhasorSignal, phasor_signals
from hil.core.signals import MAIN, SIGNALS, column_names, phases_of
from hil.scenarios.checks import Check
from hil.scenarios.events import Event, Initial, changes_the_network, distorting_keys
from hil.scenarios.source import Capture, Profile, Source
from hil.scenarios.standard_file import GivenStandard
from hil.scenarios.units import Hardware, Unit
from plant.layout import Layout
from plant.settings import Line, Load

MAX_DURATION_S = 7 * 86400
HARDWARE = set(Hardware.model_fields)
# A study of tolerances or of faults varies only these keys. All the others are the set-up.
CONDITIONS = {"line", "load", "filter_error", "events"}

per_setup = remembered_by("_setup")
"""Marks a function of a scenario whose result does not depend on the CONDITIONS."""


class ScenarioFields(Hardware, Versioned):
    """Each table is valid by itself. A `Scenario` also holds them against each other."""

    name: str = Field(default="Scenario", max_length=200)
    """The name in reports. A file's default is its own name."""
    duration_s: float = Field(gt=0, le=MAX_DURATION_S)
    """How long the run lasts."""
    record_rate_hz: float | None = Field(default=None, ge=1e-6)
    """The trace's rate; by default, the sample rate. Checks see every sample."""
    signals: Annotated[tuple[Word, ...], Listed] = Field(default=(), max_length=1000)
    """Further signals to record and plot, such as the one-cycle signals."""
    run_in_s: float = Field(default=5.0, ge=0.5, le=3000)
    """How long your own controller gets to start, before time 0."""
    open_end: bool = False
    """Whether it ends in mid-disturbance on purpose, so that it need not come to rest."""
    line: Line = Field(default_factory=Line)
    """The line to the grid. By default, the grid is stiff."""
    load: Load = Field(default_factory=Load)
    """A load on the bus."""
    grid: Source = Field(default_factory=Source)
    """Harmonics of the source, or a recording in its place."""
    inverters: Annotated[tuple[Unit, ...], Listed] = Field(
        default=(), max_length=lib.PLANT_MAX_BRIDGES - 1
    )
    """Further inverters on the bus. A key that one leaves out has the main inverter's value."""
    initial: Initial = Field(default_factory=Initial)
    """The inputs at time 0. The run starts in their steady state."""
    events: Annotated[tuple[Event, ...], Listed] = Field(default=(), max_length=100_000)
    """What happens during the run."""
    profiles: Annotated[tuple[Profile, ...], Listed] = Field(default=(), max_length=20)
    """Inputs that follow the columns of a file."""
    captures: Annotated[tuple[Capture, ...], Listed] = Field(default=(), max_length=5)
    """Measurements that the report draws over the simulated signals."""
    checks: Annotated[tuple[Check, ...], Listed] = Field(default=(), max_length=1000)
    """The limits that the run must keep."""
    standard: GivenStandard = None
    """The name or the file of a [standard](standards.md). It says where the gates may pause."""

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """What has been worked out from the keys is left behind, because they may change."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - KEYS:
            del vars(copy)[name]
        return copy

    @cached_property
    def _setup(self) -> object:
        return _token_of_setup(self)

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        """Every inverter, the main one first, with all its settings filled in."""
        tables, initial = {key: getattr(self, key) for key in HARDWARE}, self.initial
        start = {"p_ref": initial.p_ref, "q_ref": initial.q_ref, "state": initial.state}
        main = _main_unit().model_copy(update=tables | start)
        if not self.inverters:
            return (main,)
        inherited = self.model_dump(include=HARDWARE, context=IN_PER_UNIT)
        inherited.pop("parameters", None)  # they go with the code, which another may not share
        further = [
            validated(
                Unit, merged(inherited, x.model_dump(exclude_unset=True)), x.name, IN_PER_UNIT
            )
            for x in self.inverters
        ]
        return main, *(converted(x, x.ratings, f"inverters[{n}].") for n, x in enumerate(further))

    def _conversions(self) -> dict[str, object]:
        changes = conversions(self, self.ratings)
        events = tuple(self.in_per_unit(x, f"events[{n}].") for n, x in enumerate(self.events))
        return changes | {"events": events}

    def in_per_unit(self, event: Event, path: str = "") -> Event:
        """Return an event with its SI keys converted. The network is in the main per unit.

        Args:
            event: One of the scenario's events.
            path: Where the event stands in the file, for a message.
        """
        event = converted(event, self.ratings_of(event), path)
        if not event.inverter:
            return event
        network = {key: x for key in ("line", "load", "fault") if (x := getattr(event, key))}
        return event.model_copy(
            update={key: converted(x, self.ratings, f"{path}{key}.") for key, x in network.items()}
        )

    def ratings_of(self, event: Event) -> Ratings:
        """Return the ratings of the inverter whose set points an event changes.

        Args:
            event: One of the scenario's events.
        """
        for unit in self.inverters:
            if unit.name == event.inverter:
                return self.ratings.model_copy(update=unit.ratings.model_dump(exclude_unset=True))
        return self.ratings

    def unit_number(self, name: str | None) -> int:
        """Return an inverter's place in `units`.

        Args:
            name: The inverter's name, or None for the main one.
        """
        return [unit.name for unit in self.units].index(name) if name else 0

    @cached_property
    def network_events(self) -> dict[int, Event]:
        """The events that change the line, the load or the breaker, or are faults, by number."""
        return {n: event for n, event in enumerate(self.events) if changes_the_network(event)}

    @cached_property
    def layout(self) -> Layout:
        """The parts of the circuit that the plant must have."""
        loads, switched = [self.load.power], False
        for event in self.network_events.values():
            loads += [event.load.power] if event.load else []
            switched |= bool(event.breaker or event.fault)
        filters = tuple(unit.real_filter for unit in self.units)
        plain = not (self.inverters or any(loads) or switched or self.initial.breaker == "open")
        return Layout(
            filters=filters,
            shares=_shares(self),
            bus=not (plain and filters[0].c),
            capacitor=any(load.imag < 0 for load in loads),
        )

    @cached_property
    def distorted(self) -> bool:
        """Whether the source is ever anything but a balanced sine."""
        unbalance = distorting_keys(self.initial) or any(map(distorting_keys, self.events))
        return bool(unbalance or self.grid.harmonics or self.grid.recording)

    @property
    def named_signals(self) -> tuple[str, ...]:
        """Those that `signals`, a check or a capture names."""
        return _named(self).signals

    @cached_property
    def phasor_columns(self) -> dict[str, PhasorSignal]:
        """The one-cycle signals among the named ones."""
        return dict(_named(self).phasors)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The signals of a run. The bus and the source are there when they are of interest."""
        return _columns(self, bool(self.layout.bus or self.distorted or self.network_events))

    @property
    def row_rate_hz(self) -> float:
        """`record_rate_hz`, or by default the sample rate."""
        return self.record_rate_hz or self.controller.sample_rate_hz

    @cached_property
    def sample_count(self) -> int:
        """How many samples the run has."""
        return self.sample_at(self.duration_s)

    @property
    def highest_order(self) -> int:
        """The highest harmonic that the samples show, at the rated frequency."""
        return int(self.controller.sample_rate_hz / self.ratings.frequency_hz / 2 - 0.5)

    @property
    def row_count(self) -> int:
        """How many rows the trace has."""
        return max(1, _first_tick(self.duration_s, self.row_rate_hz))

    def sample_at(self, time_s: float) -> int:
        """Return the first sample at or after a time.

        Args:
            time_s: The time since the start of the run.
        """
        return _first_tick(time_s, self.controller.sample_rate_hz)

    def window(self, check: Check) -> range:
        """Return the samples that a check looks at.

        Args:
            check: One of the scenario's `checks`.
        """
        return range(self.sample_at(check.from_s), self.sample_at(check.to_s or self.duration_s))


KEYS = frozenset(ScenarioFields.model_fields)


@remembered_by(*(KEYS - CONDITIONS))
def _token_of_setup(scenario: ScenarioFields) -> object:
    return object()


class Named(NamedTuple):
    signals: tuple[str, ...]
    phasors: dict[str, PhasorSignal]


@per_setup
def _named(scenario: ScenarioFields) -> Named:
    named = [phase for signal in scenario.signals for phase in phases_of(signal)]
    named += [signal for check in scenario.checks for signal in check.signals]
    named += [signal for capture in scenario.captures for signal in capture.channels.values()]
    unusual = [name for name in named if name not in SIGNALS]
    known = phasor_signals([unit.name for unit in scenario.units]) if unusual else {}
    return Named(tuple(dict.fromkeys(named)), {x: known[x] for x in unusual if x in known})


@per_setup
def _columns(scenario: ScenarioFields, bus: bool) -> tuple[str, ...]:
    basic, (named, phasors) = column_names(False, []), _named(scenario)
    wanted = [phasors[name].phase_a if name in phasors else name for name in named]
    bus = bus or any(signal not in basic for signal in wanted)
    return *column_names(bus, [unit.name for unit in scenario.inverters]), *phasors


@per_setup
def _shares(scenario: ScenarioFields) -> tuple[float, ...]:
    return tuple(unit.ratings.power_va / scenario.ratings.power_va for unit in scenario.units)


@cache
def _main_unit() -> Unit:
    """To copy it is quicker than to construct another."""
    return Unit.model_construct(name=MAIN)


def _first_tick(time_s: float, rate_hz: float) -> int:
    """Count ticks before a time. The slack forgives decimals such as 0.3 · 10000 = 3000.0000…04."""
    return math.ceil(time_s * rate_hz - 1e-5)
