"""A scenario's keys. `model.py` compiles them."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated

from pydantic import Field

from c_kernels._native import lib
from controller.hardware import Ratings
from controller.si import conversions, converted
from controller.table import Listed, Word, key_error, nearest, values_of
from hil.core.files.tables import Versioned
from hil.core.signals import MAIN
from hil.scenarios.checks import Check
from hil.scenarios.events import Event, Initial
from hil.scenarios.site_fields import ARRAYS, SiteFields
from hil.scenarios.source import Capture, Profile, Source
from hil.scenarios.standard_file import GivenStandard
from hil.scenarios.units import Hardware, Unit
from plant.settings import LEAST_FAULT_R, Line, Load, ShuntFault
from plant.site import MAIN_BUS

MAX_DURATION_S = 7 * 86400
# The full and the switched plant take only so few, and the trace of more is thinner.
FEW_INVERTERS, MAX_INVERTERS = lib.PLANT_MAX_BRIDGES, 5000
BOLTED_OHM = 1e-4  # a site may be far stronger than its first inverter, whose per unit it has
# A study of tolerances or of faults varies only these keys. All the others are the set-up.
CONDITIONS = {"line", "load", "filter_error", "events"}


class ScenarioFields(SiteFields, Hardware, Versioned):
    """Each table is valid by itself. A `Scenario` also holds them against each other."""

    name: str = Field(default="Scenario", max_length=200)
    """The name in reports. A file's default is its own name."""
    duration_s: float = Field(gt=0, le=MAX_DURATION_S)
    """How long the run lasts."""
    record_rate_hz: float | None = Field(default=None, ge=1e-6)
    """The trace's rate; by default, the fastest sample rate, or less with over 64 inverters."""
    signals: Annotated[tuple[Word, ...], Listed] = Field(default=(), max_length=1000)
    """Further signals to record and plot, such as the one-cycle signals."""
    run_in_s: float = Field(default=5.0, ge=0.5, le=3000)
    """How long your own controller gets to start, before time 0."""
    open_end: bool = False
    """Whether it ends in mid-disturbance on purpose, so that it need not come to rest."""
    switchable: bool | None = None
    """Whether breakers, faults and loads can change during a live run. That makes a step slower.
    By default, they can under the scope."""
    line: Line = Field(default_factory=Line)
    """The line to the grid. By default, the grid is stiff."""
    load: Load = Field(default_factory=Load)
    """A load on the first inverter's bus."""
    grid: Source = Field(default_factory=Source)
    """Where the source is; and its harmonics, or a recording in its place."""
    inverters: Annotated[tuple[Unit, ...], Listed] = Field(default=(), max_length=MAX_INVERTERS - 1)
    """Further inverters. A key that one leaves out has the main inverter's value."""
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

    @cached_property
    def unit_names(self) -> list[str]:
        """The name of every inverter, the main one first."""
        return [MAIN, *(unit.name for unit in self.inverters)]

    @property
    def grid_bus(self) -> str:
        return self.grid.bus or self.bus

    @cached_property
    def has_site(self) -> bool:
        """Whether it names any bus or element."""
        named = {self.bus, self.grid_bus, *(unit.bus or MAIN_BUS for unit in self.inverters)}
        return named != {MAIN_BUS} or any(getattr(self, key) for key in ARRAYS)

    @cached_property
    def voltages(self) -> dict[str, float]:
        """The nominal voltage of each bus."""
        own = {MAIN_BUS: self.ratings.voltage_v} if self.bus == MAIN_BUS else {}
        return own | {bus.name: bus.voltage_v for bus in self.buses}

    def voltage_at(self, bus: str, where: str = "bus") -> float:
        if bus not in self.voltages:
            known = list(self.voltages)
            advice = nearest(bus, known) if known else "Add it to [[buses]], with its voltage_v."
            raise key_error(where, f"is {bus!r}, which is no bus. {advice}")
        return self.voltages[bus]

    def ratings_at(self, bus: str, where: str = "bus") -> Ratings:
        """Return what the network's per unit is at a bus."""
        if (volts := self.voltage_at(bus, where)) == self.ratings.voltage_v:
            return self.ratings
        return self.ratings.model_copy(update={"voltage_v": volts})

    def network_ratings(self) -> dict[str, Ratings]:
        """Return those of `line` and `load`."""
        load = self.ratings_at(self.bus)
        return {"line": self.ratings_at(self.grid_bus, "grid.bus"), "load": load}

    def _conversions(self) -> dict[str, object]:
        changes = conversions(self, self.ratings, others=self.network_ratings())
        return changes | {"events": self._events_in_per_unit(self.events)}

    def _events_in_per_unit(self, events: Iterable[Event]) -> tuple[Event, ...]:
        return tuple(self.in_per_unit(x, f"events[{n}].") for n, x in enumerate(events))

    def in_per_unit(self, event: Event, path: str = "") -> Event:
        """Return an event with its SI keys converted. The network is in its buses' per unit.

        Args:
            event: One of the scenario's events.
            path: Where the event stands in the file, for a message.
        """
        others = self.network_ratings() if event.line or event.load else {}
        if event.fault:
            others["fault"] = self.ratings_at(event.fault.bus or self.bus, f"{path}fault.bus")
            if self.has_site and not event.fault.gives("r"):
                event = _bolted(event, others["fault"])
        return converted(event, self.ratings_of(event), path, others)

    def ratings_of(self, event: Event) -> Ratings:
        """Return the ratings of the inverter whose set points an event changes.

        Args:
            event: One of the scenario's events.
        """
        if not (number := self._unit_numbers.get(event.inverter or MAIN)):
            return self.ratings
        own = self.inverters[number - 1].ratings
        return self.ratings.model_copy(update=own.model_dump(exclude_unset=True))

    @cached_property
    def _unit_numbers(self) -> dict[str, int]:
        """Of two with the same name, the first counts."""
        return {name: n for n, name in reversed(list(enumerate(self.unit_names)))}

    def unit_number(self, name: str | None) -> int:
        """Return an inverter's place in `units`.

        Args:
            name: The inverter's name, or None for the main one.
        """
        return self._unit_numbers[name] if name else 0

    @cached_property
    def plant_rate_hz(self) -> float:
        """The fastest inverter's sample rate, at which the plant is stepped."""
        own = [x.controller for x in self.inverters if not x.is_reduced]
        rates = [x.sample_rate_hz for x in own if "sample_rate_hz" in x.model_fields_set]
        return max([self.controller.sample_rate_hz, *rates])

    @cached_property
    def plant_step(self) -> float:
        """The length of one of those samples, in per-unit time."""
        return self.ratings.omega_base / self.plant_rate_hz

    @cached_property
    def row_rate_hz(self) -> float:
        """`record_rate_hz`, or else the plant's sample rate. Many inverters have a tenth of that
        rate, and ten times as many a hundredth."""
        thinned = sum(len(self.inverters) >= FEW_INVERTERS * times for times in (1, 10))
        return self.record_rate_hz or self.plant_rate_hz / 10.0**thinned

    @cached_property
    def sample_count(self) -> int:
        """How many samples the run has."""
        return self.sample_at(self.duration_s)

    @property
    def highest_order(self) -> int:
        """The highest harmonic that the samples show, at the rated frequency."""
        return int(self.plant_rate_hz / self.ratings.frequency_hz / 2 - 0.5)

    @cached_property
    def row_count(self) -> int:
        """How many rows the trace has."""
        return max(1, _first_tick(self.duration_s, self.row_rate_hz))

    def sample_at(self, time_s: float) -> int:
        """Return the first sample at or after a time.

        Args:
            time_s: The time since the start of the run.
        """
        return _first_tick(time_s, self.plant_rate_hz)

    def window(self, check: Check) -> range:
        """Return the samples that a check looks at.

        Args:
            check: One of the scenario's `checks`.
        """
        return range(self.sample_at(check.from_s), self.sample_at(check.to_s or self.duration_s))


def _bolted(event: Event, ratings: Ratings) -> Event:
    """Its fault's `r` still does not count as given, so it follows other ratings."""
    assert event.fault
    r = max(BOLTED_OHM / ratings.impedance_base_ohm, LEAST_FAULT_R)
    values = values_of(event.fault) | {"r": min(r, ShuntFault.model_fields["r"].default)}
    fault = ShuntFault.model_construct(event.fault.model_fields_set, **values)
    return event.model_copy(update={"fault": fault})


def _first_tick(time_s: float, rate_hz: float) -> int:
    """Count ticks before a time. The slack forgives decimals such as 0.3 · 10000 = 3000.0000…04."""
    return math.ceil(time_s * rate_hz - 1e-5)
