"""What the bench knows of a device, whether from SunSpec or from a register map."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from controller.hardware import Ratings
from hil.core.errors import InputError
from hil.lab.modbus.points import MAX_READ, Point
from hil.lab.profiles.set_points import NOTHING, Limit, SetPoint, writes_for
from hil.lab.profiles.signals import Signal, State, Status, Values, Writes, number

MEASURED = {"p_ref": "p", "q_ref": "q"}


@dataclass
class Watchdog:
    """The device stops unless `counter` changes within the seconds in the point `timeout`."""

    counter: str | None = None
    timeout: str | None = None


@dataclass
class Profile:
    """Points go by name.

    `ranges` are what a map allows each writable point to be. `absent` points were not available
    when the device was found. `unknown_ratings` name the `ratings` that are only stand-ins.

    `holding_stop` are the stop command's points that must keep their value for it to last.
    Without `commands_read_back`, a command's point may clear itself or read as anything.

    The device is under local control while any of the `local` values holds. The `delays` are the
    seconds that it may wait before it starts, and `ramps` those that it then takes to reach its
    power. The bench does not write the `other_controls`, but a change in them spoils a procedure.
    `stop_count` rises with each stop command, even if the device is stopped already.
    """

    name: str
    ratings: Ratings
    points: dict[str, Point]
    signals: dict[str, Signal]
    commands: dict[str, Writes]
    holding_stop: list[str]
    commands_read_back: bool
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    absent: frozenset[str] = frozenset()
    unknown_ratings: tuple[str, ...] = ()
    apparent_power: Limit | None = None
    watchdog: Watchdog = field(default_factory=Watchdog)
    local: Writes = field(default_factory=dict)
    delays: list[str] = field(default_factory=list)
    ramps: list[str] = field(default_factory=list)
    other_controls: list[str] = field(default_factory=list)
    stop_count: str | None = None
    max_read: int = MAX_READ
    read_gaps: bool = True
    holes: frozenset[int] = frozenset()  # where the models begin that the bench does not use
    write_function: int = 16
    identity: dict[str, str] = field(default_factory=dict)  # such as its serial number

    @property
    def set_points(self) -> dict[str, SetPoint]:
        return {key: x for key, x in self.signals.items() if isinstance(x, SetPoint)}

    @property
    def witness(self) -> str | None:
        """The point of the frequency, if that has several words and is to be near 50 or 60 Hz."""
        for name in self.points_of("frequency_hz"):
            if self.points[name].size > 1 and 45 < self.ratings.frequency_hz < 65:
                return name
        return None

    def points_of(self, *signals: str) -> list[str]:
        """Return the points behind those of the signals that the device has."""
        if "p" in signals:  # a power is believed only if the frequency shows the order of words
            signals = (*signals, *(["frequency_hz"] if self.witness else []))
        return [name for key in signals if key in self.signals for name in self.signals[key].points]

    @property
    def controls(self) -> list[str]:
        """The points that decide what the device does."""
        limits = [limit for x in self.set_points.values() for limit in (x.absorbing, x.injecting)]
        if self.apparent_power:
            limits.append(self.apparent_power)
        names = [
            *self.commands.get("stop", ()),
            *self.commands.get("start", ()),
            *self.local,
            *self.points_of(*self.set_points),
            *(name for limit in limits for name in limit.settings),
            *self.other_controls,
            *(name for x in self.set_points.values() for form in x.forms for name in form.lags),
        ]
        return list(dict.fromkeys(names))

    def lags(self, keys: Iterable[str], values: Values) -> Writes:
        """Return the points that put off a change of these set points, with their seconds."""
        forms = [x.form(values) for key, x in self.set_points.items() if key in keys]
        names = [name for form in forms if form for name in form.lags]
        return {name: x for name in names if (x := number(values, name)) > 0}

    def measure(self, signal: str, values: Values) -> float:
        return self.signals[signal].of(values) if signal in self.signals else math.nan

    def status(self, values: Values) -> Status | None:
        state = self.signals.get("state")
        return state.status(values) if isinstance(state, State) else None

    def under_local_control(self, values: Values) -> str:
        """Return a sentence that says so, or nothing."""
        for name, local in self.local.items():
            if values[name] == local:
                return f"The device is under local control ({name} is {local:g})."
        return ""

    def refuse_local_control(self, values: Values) -> None:
        if sentence := self.under_local_control(values):
            raise InputError(f"{sentence} Switch it to remote control on its panel. {NOTHING}")

    def writes_for(self, given: Mapping[str, float], values: Values) -> Writes:
        """Return the writes for per-unit set points, or raise InputError if out of range."""
        writes, most = writes_for(self.set_points, given, values), self._most_apparent(values)
        if math.hypot(*given.values()) > most + 1e-6:
            raise InputError(
                f"{_listed(given)} would together pass the rating of {self._in_va(most)}. {NOTHING}"
            )
        return writes

    def refuse_with_the_other(self, given: Mapping[str, float], values: Values) -> None:
        """Refuse a set point that passes the rating together with the one that stays."""
        now = {key: self._followed(key, values) for key in self.set_points}
        kept = {key: x for key, x in now.items() if key not in given}
        most = self._most_apparent(values)
        # A step towards the rating is never refused.
        if math.hypot(*given.values(), *kept.values()) > max(
            most + 1e-3, math.hypot(*now.values())
        ):
            raise InputError(
                f"With the device's {_listed(kept)}, {_listed(given)} would pass the rating of "
                f"{self._in_va(most)}. {NOTHING}"
            )

    def _followed(self, key: str, values: Values) -> float:
        """Return a set point in force. Where that cannot be read, the measurement stands in."""
        set_point = self.set_points[key]
        value = set_point.of(values)
        if math.isnan(value) and any(values[name] == 1 for name in set_point.enables):
            value = self.measure(MEASURED[key], values)
        return 0.0 if math.isnan(value) else value

    def _most_apparent(self, values: Values) -> float:
        limit = self.apparent_power
        return limit.least(values) / self.ratings.power_va if limit else 1.0

    def _in_va(self, per_unit: float) -> str:
        return f"{per_unit:g} pu ({per_unit * self.ratings.power_va:g} VA)"


def _listed(set_points: Mapping[str, float]) -> str:
    return " and ".join(f"{key} = {value:g}" for key, value in set_points.items())
