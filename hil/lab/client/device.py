"""A prototype behind Modbus. It writes only when asked to, and reads each write back."""

import math
import os
import threading
import time
from collections.abc import Container, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from controller.codes import Mode, describe_fault
from controller.hardware import Ratings
from controller.table import nearest
from hil.core import interrupts
from hil.core.errors import BenchError, InputError, LinkError, StopNotConfirmed, add_doubt
from hil.core.files.checksums import input_file
from hil.lab.client import stopping
from hil.lab.client.claim import Claim
from hil.lab.client.notices import Sender
from hil.lab.client.registers import NotReadBack, Registers
from hil.lab.failure import Failure
from hil.lab.modbus.client import Client, Refused
from hil.lab.modbus.options import ModbusOptions
from hil.lab.modbus.points import Value
from hil.lab.profiles.discovery import discover
from hil.lab.profiles.maps import load_map

STOP_PATIENCE_S, START_PATIENCE_S = 10.0, 30.0
CONFIRMED = "The device was stopped, and confirmed it."
STOPPED_HERE = "A user or a program on this computer has sent the device a stop command."


def stop_patience_s(options: ModbusOptions) -> float:
    return STOP_PATIENCE_S if options.stop_patience_s is None else options.stop_patience_s


def describe_trip(fault: float) -> str:
    why = "" if math.isnan(fault) or not fault else f" with {describe_fault(int(fault))}"
    return f"The device has tripped{why}. Find the cause, and then reset it."


def note_stop(error: BaseException, doubt: StopNotConfirmed | None) -> None:
    """Let an error tell how the stop went that followed it."""
    if doubt:
        add_doubt(error, doubt)
    else:
        error.add_note(CONFIRMED)


class Device:
    """A prototype on Modbus. Without a register `map`, it must be a SunSpec device.

    In a `with` block, an exception that follows a set point or a start makes it command a stop.
    """

    def __init__(self, url: str, *, map: str | os.PathLike[str] | None = None) -> None:
        """Connect to the device.

        Args:
            url: Its address, such as "tcp://192.0.2.7:502" or "rtu:///dev/ttyUSB0?baud=9600".
            map: The file of a register map.
        """
        profile = None if map is None else load_map(map)
        self._map = None if map is None else input_file("register map", Path(map))
        self.url, self._client = url, Client(url)
        try:
            self.profile = profile or discover(self._client)
            self.registers = Registers(self._client, self.profile)
            # Over TCP, unit 0 is the device itself if it answers, and else a gateway's broadcast.
            if self._client.options.unit == 0:
                self.registers.read(list(self.profile.points)[:1])
        except BaseException:
            self._client.close()
            raise
        self.claim = Claim(url)
        self.driven = False  # it has been given a set point or a start since the last stop
        self._setting = threading.Lock()
        self._stops_sent = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is not None and self.driven:
                note_stop(error, self._stop_for_safety())
        finally:
            self.close()

    def close(self) -> None:
        """Close the connection. It sends no stop."""
        self._client.close()

    @property
    def ratings(self) -> Ratings:
        """The device's ratings. Those in `unknown_ratings` are only the bench's defaults."""
        return self.profile.ratings

    @property
    def unknown_ratings(self) -> tuple[str, ...]:
        """The keys of `ratings` that the device does not tell."""
        return self.profile.unknown_ratings

    @property
    def name(self) -> str:
        """The name that the device or its map gives."""
        return self.profile.name

    def unit_of(self, point: str) -> str:
        """Return the unit in which the device gives a point.

        Args:
            point: The point's name.
        """
        return self.profile.points[self._full_name(point)].unit

    def read(self, *names: str) -> dict[str, Value]:
        """Return points in their own units; all of them by default. "W" stands for "701.W".

        Args:
            names: The points to read.
        """
        if not names:
            values = self.registers.read(self.profile.points)
            return {
                n: x for n, x in values.items() if x is not None or n not in self.profile.absent
            }
        full = {name: self._full_name(name) for name in names}
        wanted, witness = list(full.values()), self.profile.witness
        if witness and any(self.profile.points[name].size > 1 for name in wanted):
            wanted.append(witness)
        values = self.registers.read(wanted)
        return {name: values[full[name]] for name in names}

    def _full_name(self, name: str) -> str:
        points = sorted(self.profile.points, key=lambda full: full in self.profile.absent)
        for full in points:
            if name.lower() in (full.lower(), full.lower().partition(".")[2]):
                return full
        raise InputError(f"The device has no point {name}. {nearest(name, points)}")

    def measure(self, signals: Iterable[str] | None = None) -> dict[str, float]:
        """Return the bench's signals in per unit. What the device does not tell is NaN.

        Args:
            signals: The signals to measure. By default, all.
        """
        profile = self.profile
        wanted = list(profile.signals if signals is None else signals)
        values = self.registers.read(profile.points_of(*wanted))
        return {signal: profile.signals[signal].of(values) for signal in wanted}

    def _measured(self, signal: str) -> float:
        return self.measure([signal])[signal] if signal in self.profile.signals else math.nan

    def state(self) -> Mode | None:
        """Return the device's state, or None if the device does not report it."""
        code = self._measured("state")
        return None if math.isnan(code) else Mode(int(code))

    def check_set_points(
        self, p_ref: float | None = None, q_ref: float | None = None
    ) -> dict[str, float]:
        """Return the writes for per-unit set points, or raise InputError if out of range.

        Args:
            p_ref: The set point of active power (pu). Positive is into the grid.
            q_ref: The set point of reactive power (pu). Positive is into the grid.
        """
        values = self.registers.read(self.profile.controls)
        return self.profile.writes_for(_given(p_ref, q_ref), values)

    def set(self, *, p_ref: float | None = None, q_ref: float | None = None) -> None:
        """Write per-unit set points, if they are within the ratings and the deratings.

        Args:
            p_ref: The set point of active power (pu). Positive is into the grid.
            q_ref: The set point of reactive power (pu). Positive is into the grid.
        """
        profile, given = self.profile, _given(p_ref, q_ref)
        with self.claim, self._setting:
            values = self.registers.read([*profile.controls, *profile.points_of("p", "q")])
            profile.refuse_local_control(values)
            writes = profile.writes_for(given, values)
            profile.refuse_with_the_other(given, values)
            self.driven |= bool(writes)
            self.registers.write(writes)

    def write(self, values: dict[str, float], read_back: bool = True) -> None:
        """Write points that the profile names. It checks no range: use `set` for set points.

        Args:
            values: The value for each point (that of the point).
            read_back: Whether to read each point again, to see that it has taken its value.
        """
        self.registers.write(values, read_back)

    def write_again(self, names: Iterable[str]) -> None:
        """Write these points again, with the values that they were last given.

        Args:
            names: The points to write.
        """
        written = self.registers.last_written
        self.write({name: written[name] for name in names if name in written})

    def command(self, name: str) -> None:
        """Send "start", "stop", "reset", "synchronise" or "island", without waiting for its effect.

        Args:
            name: The command.
        """
        if name == "stop":
            self.claim.announce_stop(self)
        self._command(name)

    def _command(self, name: str) -> None:
        profile, registers = self.profile, self.registers
        if name not in profile.commands:
            raise InputError(f"The device has no {name} command.")
        read_back = profile.commands_read_back and name in ("start", "stop")
        if name == "stop":
            self._count_a_stop()
            registers.write(profile.commands[name], read_back)
            return
        with self.claim:
            profile.refuse_local_control(registers.read(profile.local))
            if name == "reset" and "stop" in profile.commands and self.state() == Mode.TRIPPED:
                # A device that is still switched on may start as soon as its trip is cleared.
                with suppress(Refused, NotReadBack):
                    self._command("stop")
            if name == "start" and self._stopped_by_another():
                raise Failure("outside_stop", f"{STOPPED_HERE} So it was not started again.")
            self.driven |= name == "start"
            # In a procedure it goes out once: a repeat could undo somebody's stop, or hide a trip.
            registers.write(profile.commands[name], read_back, once=registers.monitored)

    def _count_a_stop(self) -> None:
        self._stops_sent += 1

    def _stopped_by_another(self) -> bool:
        ours = Sender(os.getpid(), id(self))
        return any(sender != ours for sender in self.claim.stops())

    def start(self) -> None:
        """Start the device, and return when it runs. That includes its enter-service delay."""
        patience_s = START_PATIENCE_S + self.registers.total(self.profile.delays)
        if self.state() != Mode.TRIPPED:
            self.command("start")
        if self._await({Mode.RUNNING, Mode.TRIPPED}, patience_s, "start") == Mode.TRIPPED:
            raise BenchError(describe_trip(self._measured("fault")))

    def stop(self) -> None:
        """Stop the device, and wait for that. Raises LinkError if the stop is not confirmed."""
        self.claim.announce_stop(self)
        self._stop()

    def _stop(self) -> None:
        self.driven = False
        try:
            if "stop" not in self.profile.commands:
                raise InputError("The device has no stop command.")
            stopping.stop(self.registers, stop_patience_s(self._client.options), self._count_a_stop)
        except (InputError, KeyboardInterrupt) as error:
            add_doubt(error, StopNotConfirmed())
            raise

    def reset(self) -> None:
        """Clear a trip."""
        self.command("reset")
        self._await(set(Mode) - {Mode.TRIPPED}, STOP_PATIENCE_S, "reset")

    def stop_for_safety(self) -> str:
        """Command a stop, whatever signals come meanwhile. Return the outcome in words."""
        self.claim.announce_stop(self)
        return str(self._stop_for_safety() or CONFIRMED)

    def _stop_for_safety(self) -> StopNotConfirmed | None:
        with interrupts.held_back():
            try:
                self._stop()
            except BenchError as error:
                return (
                    error if isinstance(error, StopNotConfirmed) else StopNotConfirmed(str(error))
                )
        return None

    def _await(self, wanted: Container[Mode | None], patience_s: float, what: str) -> Mode | None:
        deadline = time.perf_counter() + patience_s
        while "state" in self.profile.signals:
            late, state = time.perf_counter() > deadline, self.state()
            if state in wanted:
                return state
            if late:
                now = state.name.lower() if state is not None else "in an unknown state"
                raise LinkError(
                    f"{self.url}: {patience_s:g} s after the {what} command it is still {now}."
                )
            interrupts.sleep(0.02)
        return None


def _given(p_ref: float | None, q_ref: float | None) -> dict[str, float]:
    return {key: x for key, x in (("p_ref", p_ref), ("q_ref", q_ref)) if x is not None}
