"""The emulated prototype's controls: set points, commands, reversion and the heartbeat."""

import math
import threading
import time
from collections.abc import Mapping

from hil.core.errors import InputError
from hil.lab.device.measurements import measurements, nameplate
from hil.lab.device.table import SERVED
from hil.lab.modbus import sunspec
from hil.lab.modbus.points import Value
from hil.results.trace import Trace
from hil.studies.runs.live import Live

V = sunspec.VENDOR
SET_POINTS = {"p_ref": ("704.WSet", sunspec.WATTS), "q_ref": ("704.VarSet", sunspec.VARS)}
HEARTBEAT_S = 5
BREAKER = f"{sunspec.SWITCHES}.BrkCtl"


class Prototype:
    """It is driven by the names of points. Several threads may share one."""

    def __init__(self, live: Live, unit_id: int) -> None:
        self.live, scenario = live, live.scenario
        self._rating = scenario.ratings.power_va
        self._fixed = nameplate(scenario, unit_id)
        self._set: dict[str, float] = {name: 0 for name, served in SERVED.items() if served.accepts}
        self._set |= {
            "703.ES": 1,
            "715.OpCtl": scenario.initial.state == "running",
            f"{V}.HbTmo": HEARTBEAT_S,
        }
        for key, (name, direct) in SET_POINTS.items():
            self._set |= {
                name: getattr(scenario.initial, key) * self._rating,
                f"{name}Ena": 1,
                f"{name}Mod": direct,
            }
        self._due: dict[
            str, float
        ] = {}  # when each set point reverts, and when the heartbeat is lost
        self._heartbeat_lost, self._stops = False, 0
        # Each set point that the registers stand for, and from what time the plant has had it.
        self._applied = {key: (getattr(scenario.initial, key), -1.0) for key in SET_POINTS}
        self._lock = threading.RLock()

    def values(self) -> dict[str, Value]:
        """Return every served point, as of one instant."""
        scenario, now = self.live.scenario, time.perf_counter()
        with self._lock:
            cycle = self.live.recent(1 / scenario.ratings.frequency_hz)
            self._show_events(cycle)
            left = {
                f"{name}RvrtRem": math.ceil(max(self._due.get(name, now) - now, 0))
                for name, _ in SET_POINTS.values()
            }
            measured = measurements(scenario, cycle, self._heartbeat_lost)
            return {
                **self._fixed,
                **self._set,
                **measured,
                **left,
                f"{V}.Stops": self._stops % 2**15,
                f"{V}.Missed": self.live.missed % (2**32 - 1),
            }

    def _show_events(self, cycle: Trace) -> None:
        """Put a set point that the scenario's own events have changed into the registers."""
        for key, (name, direct) in SET_POINTS.items():
            (applied, since_s), in_force = self._applied[key], float(cycle[key][-1])
            if cycle["time_s"][-1] > since_s and abs(in_force - applied) > 1e-6:
                self._set |= {name: in_force * self._rating, f"{name}Ena": 1, f"{name}Mod": direct}
                self._applied[key] = in_force, since_s

    def write(self, changes: Mapping[str, float]) -> None:
        """Take all the changes, or raise InputError and take none."""
        with self._lock:
            for name, value in changes.items():
                if not self._acceptable(name, value):
                    raise InputError(f"{name} cannot be {value:g}.")
            if changes.get("715.OpCtl") and not changes.get("703.ES", self._set["703.ES"]):
                raise InputError("It cannot start while 703.ES is 0.")
            if command := sunspec.BREAKER_COMMANDS.get(int(changes.get(BREAKER, 0))):
                self.live.set(command=command)
            self._show_events(self.live.recent(0))
            beat = changes.get("715.ControllerHb")
            fresh_beat = beat is not None and (
                beat != self._set["715.ControllerHb"] or "beat" not in self._due
            )
            self._set |= {**changes, "715.AlarmReset": 0, BREAKER: 0}

            for key, (name, _) in SET_POINTS.items():
                if any(changed.startswith(name) for changed in changes):
                    self._apply_set_point(key)
                    self._start_timer(name, self._set[f"{name}RvrtTms"] * self._set[f"{name}Ena"])
            if fresh_beat or f"{V}.HbTmo" in changes:
                self._start_timer("beat", self._set[f"{V}.HbTmo"] * fresh_beat)
            if changes.get("715.AlarmReset"):
                self._command("reset")
            if changes.get("703.ES") == 0 or "715.OpCtl" in changes:
                self._command("start" if changes.get("715.OpCtl") else "stop")

    def set(self, **changes: float | str) -> None:
        """Take the scope's changes, so that the registers go on telling the truth."""
        for key, value in changes.items():
            if key in SET_POINTS:
                name, direct = SET_POINTS[key]
                self.write(
                    {name: float(value) * self._rating, f"{name}Ena": 1, f"{name}Mod": direct}
                )
            elif value in sunspec.BREAKER_COMMANDS.values():
                self.live.set(command=value)
            elif key == "command":
                self.write(
                    {"715.AlarmReset": 1} if value == "reset" else {"715.OpCtl": value == "start"}
                )

    def tick(self) -> None:
        """Act on the timers that have run out."""
        with self._lock:
            over = [name for name, due in self._due.items() if due <= time.perf_counter()]
            for key, (name, _) in SET_POINTS.items():
                if name in over:
                    self._set |= {
                        name + part: self._set[f"{name}{part}Rvrt"] for part in ("", "Pct", "Ena")
                    }
                    self._apply_set_point(key)
            if "beat" in over:
                self._command("stop")
                self._heartbeat_lost = True
            for name in over:
                del self._due[name]

    def _acceptable(self, name: str, value: float) -> bool:
        accepts = SERVED[name].accepts
        if isinstance(accepts, range):
            return accepts.start <= value < accepts.stop
        if accepts == "var mode":
            return value in (0, 1, 3, sunspec.VARS)
        return abs(value) <= (100 if accepts == "percent" else self._rating * 1.0001)

    def _apply_set_point(self, key: str) -> None:
        (name, direct), values = SET_POINTS[key], self._set
        share = (
            values[name] / self._rating
            if values[f"{name}Mod"] == direct
            else values[f"{name}Pct"] / 100
        )
        value = float(share * values[f"{name}Ena"])
        self._applied[key] = value, self.live.set(**{key: value})

    def _start_timer(self, name: str, seconds: float) -> None:
        self._due.pop(name, None)
        if seconds:
            self._due[name] = time.perf_counter() + seconds

    def _command(self, command: str) -> None:
        self.live.set(command=command)
        if command != "reset":
            self._set["715.OpCtl"] = command == "start"
        self._stops += command == "stop"
        self._heartbeat_lost &= command == "stop"
