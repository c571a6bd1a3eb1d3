"""A device's points by name: reading them, and writing them until they read back."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from hil.core import interrupts
from hil.core.errors import InputError, LinkError
from hil.lab.client.ledger import Ledger
from hil.lab.failure import Failure
from hil.lab.modbus.client import Client, Unanswered
from hil.lab.modbus.points import Value
from hil.lab.modbus.reading import Reader, Reading, values_of
from hil.lab.profiles.profile import Profile
from hil.lab.profiles.signals import Writes

WRITE_PATIENCE_S = 3.0
ACKNOWLEDGED_PATIENCE_S = 30.0  # for a write that the device says will take long
AGAIN_S = 0.02


class NotReadBack(LinkError):
    """The device took a write, but does not show it."""


class WrongWordOrder(LinkError):
    """No value of several registers can be believed, or written."""


class Registers:
    """Several threads may share one. Each write is noted in the `ledgers` that are open."""

    def __init__(self, client: Client, profile: Profile) -> None:
        self.client, self.profile = client, profile
        self.ledgers: list[Ledger] = []
        self.last_written: Writes = {}
        self._reader = Reader(client, profile.max_read, profile.read_gaps, profile.holes)
        self._watcher: Callable[[], object] | None = None
        self._lock = threading.RLock()  # no write comes between a read and its comparison

    def readings(self, names: Iterable[str]) -> dict[str, Reading]:
        return self._believed(
            self._reader.read({name: self.profile.points[name] for name in names})
        )

    def _believed(self, readings: dict[str, Reading]) -> dict[str, Reading]:
        name = self.profile.witness
        if name is None or name not in readings:
            return readings
        point, (value, words, exponent) = self.profile.points[name], readings[name]
        hz, swapped_hz = (
            self.profile.measure("frequency_hz", {name: x})
            for x in (value, point.decode(words[::-1], exponent or 0))
        )
        if 45 < swapped_hz < 65 and not 40 < hz < 70:
            other = point.order[2:] + point.order[:2]
            where = (
                f"Put order={other} in the URL's options"
                if point.sunspec
                else f'Put order = "{other}" in the map'
            )
            raise WrongWordOrder(
                f"{self.client.address}: {name} reads {hz:.3g} Hz, but {swapped_hz:.4g} Hz with "
                f"its words swapped. So the device has the other word order. {where}."
            )
        return readings

    def read(self, names: Iterable[str]) -> dict[str, Value]:
        return values_of(self.readings(names))

    def total(self, names: Iterable[str]) -> float:
        """Return the sum of those points that are available."""
        return sum(x for x in self.read(names).values() if isinstance(x, float))

    def look(self) -> tuple[dict[str, Value], str]:
        """Return the points of every signal, and a sentence if another writer has been at work."""
        profile = self.profile
        with self._lock:
            ledger = self.ledgers[-1] if self.ledgers else None
            names = [*profile.points_of(*profile.signals), *(ledger.monitored if ledger else ())]
            names += filter(None, [profile.stop_count])
            readings = self._reader.read_once({n: profile.points[n] for n in names})
            values = values_of(self._believed(readings))
            return values, ledger.change(values) if ledger else ""

    @contextmanager
    def monitored_by(self, watcher: Callable[[], object] | None) -> Iterator[None]:
        """Within the block, a write that would hide another writer's raises Failure.

        While a write has yet to show, `watcher` is called again and again.
        """
        before, self._watcher = self._watcher, watcher
        try:
            yield
        finally:
            self._watcher = before

    @property
    def monitored(self) -> bool:
        return self._watcher is not None

    def write(self, values: Writes, read_back: bool = True, once: bool = False) -> None:
        """With `once`, a write that gets no reply is not sent again."""
        for name, value in values.items():
            with self._lock:
                wanted = self._encoded(name, value)
                done = self._send(name, wanted, once)
                self.last_written[name] = value
            if read_back:
                self._await(name, wanted, done)

    def refresh(self, name: str, ledger: Ledger) -> None:
        """Write a point's value again, unless that is no longer the one that the bench expects."""
        with self._lock:
            now = self.readings([name])[name]
            if now.value is not None and now.value == ledger.expected[name]:
                self._send(name, now)

    def put_back(self, name: str, found: Reading, read_back: bool) -> None:
        """Write the very registers that were found, unless their scale factor has moved since."""
        factor = self.profile.points[name].scale_factor
        moved = factor and self.readings([name])[name].exponent != found.exponent
        if moved and isinstance(found.value, float):
            found = self._encoded(name, found.value)
        done = self._send(name, found)
        if read_back:
            self._await(name, found, done)

    def _encoded(self, name: str, value: float) -> Reading:
        point, exponent = self.profile.points[name], 0.0
        guarded = self.monitored and name in self.ledgers[-1].monitored
        if point.scale_factor or guarded:
            now = self.readings([name])[name]
            if guarded and (change := self.ledgers[-1].change_in(name, now.value)):
                raise Failure("other_writer", change)
            if now.exponent is None:
                raise LinkError(f"{self.client.address}: {name} has no scale factor at present.")
            exponent = now.exponent
        try:
            registers = point.encode(value, exponent)
        except OverflowError as error:
            raise InputError(f"{name}: {error}.") from None
        return Reading(point.decode(registers, exponent), registers, exponent)

    def _send(self, name: str, wanted: Reading, once: bool = False) -> bool:
        point = self.profile.points[name]
        for ledger in self.ledgers:
            ledger.note_write(name, wanted.value)
        function = 5 if point.table == "coil" else self.profile.write_function
        try:
            return self.client.write(point.address, wanted.registers, function, once=once)
        except Unanswered:
            if not once:
                raise
        return True  # what is read back will tell

    def _await(self, name: str, wanted: Reading, done: bool) -> None:
        patience_s = WRITE_PATIENCE_S if done else ACKNOWLEDGED_PATIENCE_S
        deadline, problem = time.perf_counter() + patience_s, "cannot be read"
        while True:
            late = time.perf_counter() > deadline
            with suppress(LinkError), self._lock:
                now = self.readings([name])[name]
                if now.value == wanted.value:
                    for ledger in self.ledgers:
                        ledger.change_in(name, now.value)
                    return
                problem = f"reads {_shown(now.value)}"
            if late:
                raise NotReadBack(
                    f"{self.client.address}: {name} was set to {_shown(wanted.value)}, but "
                    f"{problem} after {patience_s:g} s."
                )
            interrupts.sleep(AGAIN_S)
            if self._watcher:
                self._watcher()


def _shown(value: Value) -> str:
    return f"{value:.10g}" if isinstance(value, float) else value or "as not available"
