"""A prototype behind Modbus. It writes only when asked to, and reads each write back."""

import math
import os
import threading
import time
from collections.abc import Container, Iterable
from typing import Self

from controller.codes import Mode, describe_fault
from controller.settings import Ratings
from controller.table import nearest
from hil.errors import BenchError, InputError, LinkError
from hil.interrupts import held_back
from hil.lab.discovery import discover, read_points
from hil.lab.maps import load_map
from hil.modbus.client import Client
from hil.modbus.points import Value

STOP_PATIENCE_S, START_PATIENCE_S = 5.0, 30.0
NOT_CONFIRMED = "THE STOP IS NOT CONFIRMED: the prototype may still be running. Stop it by hand."


class Device:
    """Without a register `map` it must be SunSpec.

    In a `with` block, an exception that follows a set point or a start makes it command a stop.
    """

    def __init__(self, url: str, *, map: str | os.PathLike[str] | None = None) -> None:
        profile = None if map is None else load_map(map)
        self.url, self._client = url, Client(url)
        try:
            self.profile = profile or discover(self._client)
        except BaseException:
            self._client.close()
            raise
        self.driven = False  # it has been given a set point or a start since the last stop
        self._written: dict[str, float] = {}
        self._writing = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is not None and self.driven:
                error.add_note(self.stop_for_safety())
        finally:
            self.close()

    def close(self) -> None:
        self._client.close()

    @property
    def ratings(self) -> Ratings:
        return self.profile.ratings

    @property
    def name(self) -> str:
        return self.profile.name

    def unit_of(self, point: str) -> str:
        return self.profile.points[self._full_name(point)].unit

    def read(self, *names: str) -> dict[str, Value]:
        """Return points in their own units; all of them by default. "W" stands for "701.W"."""
        profile = self.profile
        points = [(name, profile.points[self._full_name(name)]) for name in names or profile.points]
        return read_points(self._client, points, profile.max_read, profile.read_gaps)

    def _full_name(self, name: str) -> str:
        points = self.profile.points
        for full in points:
            if name.lower() in (full.lower(), full.lower().partition(".")[2]):
                return full
        raise InputError(f"The device has no point {name}. {nearest(name, list(points))}")

    def measure(self, signals: Iterable[str] | None = None) -> dict[str, float]:
        """Return the bench's signals in per unit. What the device does not tell is NaN."""
        profile = self.profile
        wanted = list(profile.signals if signals is None else signals)
        values = self.read(*(profile.signals[signal] for signal in wanted))
        measured = {}
        for signal in wanted:
            value = values[profile.signals[signal]]
            number = value / profile.base(signal) if isinstance(value, float) else math.nan
            measured[signal] = (
                float(profile.states.get(number, math.nan)) if signal == "state" else number
            )
        return measured

    def state(self) -> Mode | None:
        """Return None where the device does not tell."""
        known = "state" in self.profile.signals
        code = self.measure(["state"])["state"] if known else math.nan
        return None if math.isnan(code) else Mode(int(code))

    def check_set_points(
        self, p_ref: float | None = None, q_ref: float | None = None
    ) -> dict[str, float]:
        """Return the writes for per-unit set points, or raise InputError if out of range."""
        profile, writes = self.profile, dict[str, float]()
        given = {key: x for key, x in (("p_ref", p_ref), ("q_ref", q_ref)) if x is not None}
        for key, value in given.items():
            name = profile.signals.get(key, "")
            if name not in profile.ranges:
                raise InputError(f"The device has no {key} that can be written.")
            low, high = (x / profile.base(key) for x in profile.ranges[name])
            if not max(low, -1) - 1e-9 <= value <= min(high, 1) + 1e-9:
                raise InputError(
                    f"{key} = {value:g} is outside the device's range of {max(low, -1):g} to "
                    f"{min(high, 1):g} pu. Nothing was written."
                )
            writes |= {name: value * profile.base(key), **profile.enabling.get(key, {})}
        if math.hypot(*given.values()) > 1 + 1e-6:
            raise InputError(
                f"p_ref = {p_ref:g} and q_ref = {q_ref:g} together pass the rating. Nothing was "
                "written."
            )
        return writes

    def set(self, *, p_ref: float | None = None, q_ref: float | None = None) -> None:
        """Write per-unit set points, if they are within the ratings."""
        given = {key: x for key, x in (("p_ref", p_ref), ("q_ref", q_ref)) if x is not None}
        self.check_set_points(**given)
        with self._writing:
            others = self.measure(key for key in ("p_ref", "q_ref") if key in self.profile.signals)
            kept = {key: x for key, x in others.items() if key not in given and abs(x) <= 1}
            if math.hypot(*given.values(), *kept.values()) > 1 + 1e-3:
                raise InputError(
                    f"With the device's {kept}, {given} would pass the rating. Nothing was written."
                )
            # What shrinks goes first, so that the pair is within the rating on the way too.
            for key in sorted(given, key=lambda key: abs(given[key]) - abs(others[key])):
                self.driven = True
                self.write(self.check_set_points(**{key: given[key]}))

    def write(self, values: dict[str, float], read_back: bool = True) -> None:
        """Write points that the profile names. It checks no range: use `set` for set points."""
        with self._writing:
            for name, value in values.items():
                point = self.profile.points[name]
                factor = point.scale_factor
                exponent = factor and factor.decode(
                    self._client.read("holding", range(factor.address, factor.end))
                )
                try:
                    registers = point.encode(value, float(exponent or 0))
                except OverflowError as error:
                    raise InputError(f"{name}: {error}.") from None
                self._client.write(point.address, registers, self.profile.write_function)
                self._written[name] = value
                if (
                    read_back
                    and self._client.read("holding", range(point.address, point.end)) != registers
                ):
                    raise LinkError(
                        f"{self.url}: {name} was set to {value:g}, but reads "
                        f"{self.read(name)[name]}."
                    )

    def write_again(self, names: Iterable[str]) -> None:
        with self._writing:
            self.write({name: self._written[name] for name in names if name in self._written})

    def command(self, name: str) -> None:
        """Send "start", "stop" or "reset", without waiting for its effect."""
        if name not in self.profile.commands:
            raise InputError(f"The device has no {name} command.")
        self.driven |= name == "start"
        # A command's register may clear itself, so the state confirms it, if there is one.
        self.write(
            self.profile.commands[name], name != "reset" and "state" not in self.profile.signals
        )

    def start(self) -> None:
        """Return once it runs."""
        if self.state() != Mode.TRIPPED:
            self.command("start")
        if self._await({Mode.RUNNING, Mode.TRIPPED}, START_PATIENCE_S, "start") == Mode.TRIPPED:
            code = self.measure(["fault"])["fault"] if "fault" in self.profile.signals else math.nan
            why = "" if math.isnan(code) else f" with {describe_fault(int(code))}"
            raise BenchError(f"The device has tripped{why}. Find the cause, and then reset it.")

    def stop(self) -> None:
        """Return once it has stopped. Raises LinkError if that cannot be confirmed."""
        self.driven = False
        try:
            self.command("stop")
            self._await({Mode.STOPPED, Mode.TRIPPED}, STOP_PATIENCE_S, "stop")
        except LinkError as error:
            raise LinkError(f"{error} {NOT_CONFIRMED}") from None

    def reset(self) -> None:
        """Clear a trip."""
        self.command("reset")
        self._await(set(Mode) - {Mode.TRIPPED}, STOP_PATIENCE_S, "reset")

    def stop_for_safety(self) -> str:
        """Command a stop, whatever signals come meanwhile. Return the outcome in words."""
        with held_back():
            try:
                self.stop()
            except BenchError:
                return NOT_CONFIRMED
        if "state" in self.profile.signals:
            return "The device was stopped, and confirmed it."
        return f"The device took the stop command, but it reports no state. {NOT_CONFIRMED}"

    def _await(self, wanted: Container[Mode | None], patience_s: float, what: str) -> Mode | None:
        deadline = time.monotonic() + patience_s
        while "state" in self.profile.signals:
            late, state = time.monotonic() > deadline, self.state()
            if state in wanted:
                return state
            if late:
                now = state.name.lower() if state is not None else "in an unknown state"
                raise LinkError(
                    f"{self.url}: {patience_s:g} s after the {what} command it is still {now}."
                )
            time.sleep(0.02)
        return None
