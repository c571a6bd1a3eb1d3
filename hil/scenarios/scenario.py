"""A scenario: an inverter, its grid, what happens to them, and what must hold."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from controller.settings import Filter, Inverter
from controller.table import Listed, key_error
from hil.checks.definitions import Check
from hil.files.tables import Versioned, merged, validated
from hil.scenarios.events import Event, Initial
from plant.settings import Bridge, FilterError, Line, Sensors

MAX_DURATION_S = 7 * 86400
MAX_ROWS = 2 * 10**9
MAX_ROWS_PER_SAMPLE = 1000
MIN_SAMPLES_PER_CYCLE = 16


class Scenario(Inverter, Versioned):
    """The content of a scenario file. Tables may be given as dicts, and lists of them as lists."""

    name: str = Field(default="Scenario", max_length=200)
    duration_s: float = Field(gt=0, le=MAX_DURATION_S)
    record_rate_hz: float | None = Field(default=None, ge=1e-6)
    filter_error: FilterError = Field(default_factory=FilterError)
    line: Line = Field(default_factory=Line)
    bridge: Bridge = Field(default_factory=Bridge)
    sensors: Sensors = Field(default_factory=Sensors)
    initial: Initial = Field(default_factory=Initial)
    events: Annotated[tuple[Event, ...], Listed] = Field(default=(), max_length=100_000)
    checks: Annotated[tuple[Check, ...], Listed] = Field(default=(), max_length=1000)

    def changed(self, **changes: Any) -> Self:
        """Return a copy with some keys changed, such as `changed(controller={"k_b": 0})`."""
        return validated(type(self), merged(self.model_dump(), changes), self.name)

    @property
    def real_filter(self) -> Filter:
        """The plant's filter. `filter` is what the controller takes it to be."""
        return self.filter_error.applied_to(self.filter)

    @property
    def row_rate_hz(self) -> float:
        """`record_rate_hz`, or by default the sample rate."""
        return self.record_rate_hz or self.controller.sample_rate_hz

    @property
    def sample_count(self) -> int:
        return self.sample_at(self.duration_s)

    @property
    def row_count(self) -> int:
        return max(1, _first_tick(self.duration_s, self.row_rate_hz))

    def sample_at(self, time_s: float) -> int:
        """Return the first sample at or after a time."""
        return _first_tick(time_s, self.controller.sample_rate_hz)

    def window(self, check: Check) -> range:
        """Return the samples that a check looks at."""
        return range(self.sample_at(check.from_s), self.sample_at(check.to_s or self.duration_s))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_rates()
        self._check_dc_voltage()
        self.check_frequency("initial", self.initial.grid_frequency_hz)
        self._check_events()
        self._check_windows()
        return self

    def check_frequency(self, where: str, frequency_hz: float | None) -> None:
        rated = self.ratings.frequency_hz
        if frequency_hz is not None and not 0.5 * rated <= frequency_hz <= 1.5 * rated:
            raise key_error(
                f"{where}.grid_frequency_hz",
                f"is {frequency_hz:g}. It must be within 50% of the rated {rated:g} Hz.",
            )

    def _check_rates(self) -> None:
        rate = self.controller.sample_rate_hz
        if rate < (least := MIN_SAMPLES_PER_CYCLE * self.ratings.frequency_hz):
            raise key_error("controller.sample_rate_hz", f"is too low. Use at least {least:g}.")
        if self.sample_count < 1:
            raise key_error("duration_s", f"is under one sample. Use at least {1 / rate:g}.")
        if self.row_rate_hz > MAX_ROWS_PER_SAMPLE * rate:
            raise key_error(
                "record_rate_hz", f"is too high. Use at most {MAX_ROWS_PER_SAMPLE * rate:g}."
            )
        if self.row_count > MAX_ROWS:
            raise key_error(
                "duration_s",
                f"gives {self.row_count:.3g} rows, past the limit of {MAX_ROWS:.0e}. "
                "Shorten it, or lower record_rate_hz.",
            )
        if self.bridge.dead_time_s > 0.2 / rate:
            raise key_error(
                "bridge.dead_time_s",
                f"is over a fifth of the period. Use at most {0.2 / rate:g}; it is in seconds.",
            )

    def _check_dc_voltage(self) -> None:
        needed = math.sqrt(2) * self.ratings.voltage_v * max(1.0, self.initial.grid_voltage)
        if self.ratings.dc_volts <= needed:
            raise key_error(
                "ratings.dc_voltage_v",
                f"is {self.ratings.dc_volts:g} V, too low for the grid, whose line-to-line peak is "
                f"{needed:.0f} V. Raise it: {1.2 * needed:.0f} V leaves room for control.",
            )
        if self.ratings.vdc > 100:
            raise key_error("ratings.dc_voltage_v", "is over 100 times the AC voltage. Lower it.")

    def _check_events(self) -> None:
        taken: dict[tuple[int, str], int] = {}
        for n, event in enumerate(self.events):
            sample = self.sample_at(min(event.time_s, self.duration_s))
            if sample >= self.sample_count:
                raise key_error(
                    f"events[{n}].time_s",
                    f"is {event.time_s:g}, but the run ends at {self.duration_s:g} s. "
                    "Move the event earlier, or raise duration_s.",
                )
            self.check_frequency(f"events[{n}]", event.grid_frequency_hz)
            for key in event.changes:
                other = taken.setdefault((sample, key), n)
                if other != n and (self.events[other].ramp_s or not event.ramp_s):
                    raise key_error(
                        f"events[{n}].{key}",
                        f"falls on the same sample as events[{other}].{key}, which would then "
                        "have no effect. Move them apart.",
                    )

    def _check_windows(self) -> None:
        for n, check in enumerate(self.checks):
            for key in ("from_s", "to_s"):
                if (getattr(check, key) or 0) > self.duration_s:
                    raise key_error(
                        f"checks[{n}].{key}",
                        f"is after the run ends at {self.duration_s:g} s. "
                        "Lower it, or raise duration_s.",
                    )
            if not self.window(check):
                raise key_error(f"checks[{n}].from_s", "leaves no sample to check. Lower it.")


def _first_tick(time_s: float, rate_hz: float) -> int:
    """Count ticks before a time. The slack forgives decimals such as 0.3 · 10000 = 3000.0000…04."""
    return math.ceil(time_s * rate_hz - 1e-5)
