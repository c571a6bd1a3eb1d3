"""A scenario's keys. `model.py` compiles them."""

import math
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from c_kernels._native import lib
from controller.hardware import Ratings
from controller.si import conversions, converted
from controller.table import Listed, Word
from hil.core.files.tables import Versioned
from hil.core.signals import MAIN
from hil.scenarios.checks import Check
from hil.scenarios.events import Event, Initial
from hil.scenarios.source import Capture, Profile, Source
from hil.scenarios.standard_file import GivenStandard
from hil.scenarios.units import Hardware, Unit
from plant.settings import Line, Load

MAX_DURATION_S = 7 * 86400
# A study of tolerances or of faults varies only these keys. All the others are the set-up.
CONDITIONS = {"line", "load", "filter_error", "events"}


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

    @property
    def unit_names(self) -> list[str]:
        """The name of every inverter, the main one first."""
        return [MAIN, *(unit.name for unit in self.inverters)]

    def _conversions(self) -> dict[str, object]:
        changes = conversions(self, self.ratings)
        return changes | {"events": self._events_in_per_unit(self.events)}

    def _events_in_per_unit(self, events: Iterable[Event]) -> tuple[Event, ...]:
        return tuple(self.in_per_unit(x, f"events[{n}].") for n, x in enumerate(events))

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
        return self.unit_names.index(name) if name else 0

    @property
    def row_rate_hz(self) -> float:
        """`record_rate_hz`, or by default the sample rate."""
        return self.record_rate_hz or self.controller.sample_rate_hz

    @property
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


def _first_tick(time_s: float, rate_hz: float) -> int:
    """Count ticks before a time. The slack forgives decimals such as 0.3 · 10000 = 3000.0000…04."""
    return math.ceil(time_s * rate_hz - 1e-5)
