"""A test that is written step by step, in order of time."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from controller.codes import Mode
from hil.scenarios.origin import Held
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.forced_ripple import without_forced_ripple
from hil.studies.suites.not_run import CannotRun
from plant.sensors import reading_error

Keys = dict[str, Any]
# For each sensor, its `sensor_fault` and its `sensor_value`.
SensorFaults = Mapping[str, tuple[str, float | None]]

AT_ONCE_S = 0.001
CEASED = 0.01  # the current of a bridge whose gates are off
RESUME_S = 0.4  # from the end of a disturbance in which it may cease, until it must switch again
USUAL_SCR = 20
MAX_ROWS = 20_000


def line(scr: float) -> dict[str, float]:
    return {"scr": scr, "x_over_r": 6}


class Script:
    """Events happen at `now`, and checks look on from there. Only `wait` moves the time on."""

    def __init__(
        self, declared: Declaration, title: str, scr: float = USUAL_SCR, **initial: Any
    ) -> None:
        self.declared, self.now = declared, 0.0
        self.keys: Keys = {"name": title, "line": line(scr), "initial": initial}
        self._events: list[Keys] = []
        self._checks: list[Keys] = []
        self._end_s, self._slips = 0.0, 0
        self.power = 0.0  # where the last `dispatch` has left P
        self._scr, self._source = scr, initial.get("grid_voltage", 1.0)
        self._first_source: Keys = {}
        self.held: list[Held] = []
        self._adapted: list[str] = []
        self._unsensed: dict[str, None] = {}
        if initial.get("state") != "stopped":
            self._let_it_start_in_the_run_in()
        self.wait(0.2)

    def _let_it_start_in_the_run_in(self) -> None:
        """A user's controller is started before time 0, so the bus must then be in its window."""
        first = self.declared.source_to_start_on(self._source, self._scr)
        if first != self._source:
            self._first_source = _rounded({"grid_voltage": first})
            self.do(grid_voltage=self._source, ramp_s=0.1)
            self.wait(1.0)

    def _on_a_sample(self, time_s: float) -> float:
        sample_s = self.declared.sample_s
        return round(math.ceil(time_s / sample_s - 1e-6) * sample_s, 10)

    def wait(self, seconds: float) -> None:
        self.now = self._on_a_sample(self.now + seconds)

    def do(self, after_s: float = 0.0, /, **changes: Any) -> None:
        self._source = changes.get("grid_voltage", self._source)
        time_s = self._on_a_sample(self.now + after_s)
        self._events.append({"time_s": time_s, **_rounded(changes)})
        self._end_s = max(self._end_s, time_s)

    def command(self, word: str) -> None:
        self.do(command=word)

    def dispatch(self, p: float, q: float = 0.0) -> str:
        """Go to these shares of full power, or as near as the line allows. Return a label."""
        declared = self.declared
        for tenths in range(10, 0, -1):
            size = declared.full_power * tenths / 10
            rest = declared.at_rest(self.keys["line"], p_ref=p * size, q_ref=q * size)
            if rest and abs(rest.i) < 0.95 * declared.i_max:
                self.power = (rest.e * rest.ig.conjugate()).real
                self.do(p_ref=p * size, q_ref=q * size, ramp_s=0.2)
                self.wait(1.2)
                return f"P = {p * size:.2g} pu" + (f" and Q = {q * size:.2g} pu" if q else "")
        raise CannotRun("The declared law has no steady state below its current limit here.")

    def adapt(self, how: str) -> None:
        """Say how the test differs from the usual one, to fit the controller."""
        self._adapted.append(how)

    def senses(self, channel: str) -> bool:
        """If the controller does not, the result says so."""
        if not (sensed := self.declared.product.senses(channel)):
            self._unsensed[channel] = None
        return sensed

    @property
    def adapted(self) -> tuple[str, ...]:
        unsensed = f"No wire carries {', '.join(self._unsensed)}, so no failure there is tested."
        return tuple(dict.fromkeys(self._adapted + [unsensed] * bool(self._unsensed)))

    def fail_sensors(self, faults: SensorFaults) -> None:
        for sensor, (fault, value) in faults.items():
            if self.senses(sensor):
                self.do(sensor=sensor, sensor_fault=fault, sensor_value=value)

    def mend_sensors(self, faults: SensorFaults) -> None:
        self.fail_sensors(dict.fromkeys(faults, ("none", None)))

    def expect(self, name: str, for_s: float, after_s: float = 0.0, /, **keys: Any) -> None:
        """Add a check from `after_s` up to `for_s`, both counted from now."""
        from_s, to_s = (self._on_a_sample(self.now + x) for x in (after_s, for_s))
        self._checks.append({"name": name, **_rounded(keys), "from_s": from_s, "to_s": to_s})
        self._end_s = max(self._end_s, to_s)

    def expect_current(self, name: str, for_s: float, after_s: float = 0.0, **limits: Any) -> None:
        """A controller limits the current's mean over a period, as the declared sensors read it.

        The ripple and the sensors' errors come on top.
        """
        inverter = self.declared.inverter
        for bound, sign in (("min", -1), ("max", 1)):
            if size := limits.get(bound):
                error = reading_error(inverter.sensors, inverter.ratings.vdc, "i", size)
                limits[bound] = size + sign * error
        self.expect(
            name, for_s, after_s, signal="i_mag", average_s=self.declared.ripple_s, **limits
        )

    def expect_on(self, name: str, for_s: float, after_s: float = 0.0, **keys: Any) -> None:
        self.expect(name, for_s, after_s, signal="gates", min=1, **keys)

    def expect_off(self, name: str, for_s: float, after_s: float = 0.0) -> None:
        self.expect(name, for_s, after_s, signal="gates", max=0)

    def expect_running(self, name: str, for_s: float, after_s: float = 0.0, **keys: Any) -> None:
        running = int(Mode.RUNNING)
        self.expect(name, for_s, after_s, signal="state", min=running, max=running, **keys)

    def expect_riding(
        self, name: str, for_s: float, lasting_s: float, may_cease: bool, **keys: Any
    ) -> None:
        """Expect no trip in a disturbance of `lasting_s`, or after it.

        Where it may cease, its gates need be on only afterwards. That they open at no other voltage
        than the standard allows is a part of every run's verdict.
        """
        if not may_cease:
            self.expect_running(name, for_s, **keys)
            return
        self.expect(name, for_s, signal="fault", max=0, **keys)
        self.expect_running(f"{name}, and switching afterwards", for_s, lasting_s + RESUME_S)

    def expect_trip(
        self,
        name: str,
        within_s: float,
        earliest_s: float = 0,
        source: str | None = None,
        **keys: Any,
    ) -> None:
        """Its window is a little longer than its limit, so that a late trip is told as late.

        `source` has set the latest time. The earliest is the bench's own.
        """
        limits = [{"min": earliest_s or None, "max": within_s}]
        if source and earliest_s:
            limits = [{"max": within_s}, {"min": earliest_s}]
        for bounds, whose in zip(limits, (source, None), strict=False):
            self.expect(name, within_s + 0.1, kind="trip", source=whose, **bounds, **keys)

    def expect_in_step(self) -> None:
        self._checks.append({"name": "In step", "kind": "pole_slips", "max": 0})

    def allow_slips(self, turns: float) -> None:
        """The grid is about to gain or lose so many turns, which the inverter need not follow."""
        self._slips += math.ceil(turns) + 1

    def start(self, label: str) -> None:
        """Start it on a bus that it may join, and wait until it must run."""
        source = self._source
        lowered = self.declared.source_to_start_on(source, self._scr)
        if lowered != source:
            self.do(grid_voltage=lowered, ramp_s=0.1)
            self.wait(0.2)
        self.command("start")
        self.wait(self.declared.start_s)
        self.expect_on(f"{label}: it runs", 0.05)
        self.wait(0.05)
        if lowered != source:
            self.do(grid_voltage=source, ramp_s=0.1)
            self.wait(0.2)

    def stay_tripped(self, label: str, for_s: float = 0.2) -> None:
        """Wait with the cause of a trip gone."""
        self.expect_off(f"{label}: the gates stay off", for_s)
        self.expect(f"{label}: the current has ceased", for_s, 0.1, signal="i_mag", max=CEASED)
        self.wait(for_s)

    def recover(self, label: str) -> None:
        """From a trip whose cause has just gone, to running again."""
        self.stay_tripped(label)
        self.command("reset")
        self.wait(0.05)
        self.start(f"{label}, after a reset")

    def scenario_keys(self) -> Keys:
        duration_s = self._on_a_sample(max(self.now, self._end_s) + 0.01)
        rate_hz = min(1000.0, 10.0 ** math.floor(math.log10(MAX_ROWS / duration_s)))
        head: Keys = {"duration_s": duration_s, "record_rate_hz": rate_hz}
        head["initial"] = self.keys["initial"] | self._first_source
        checks = without_forced_ripple(list(self._checks), self.declared)
        if self._slips:
            name = "In step, but for where the declared law cannot follow the grid"
            checks.append({"name": name, "kind": "pole_slips", "max": self._slips})
        return self.keys | head | {"events": self._events, "checks": checks}


Test = Callable[[Declaration], Script]


def _rounded(keys: Keys) -> Keys:
    """Leave out what is None, and keep numbers readable in a report."""
    return {
        key: float(f"{x:.7g}") if isinstance(x, float) else x
        for key, x in keys.items()
        if x is not None
    }
