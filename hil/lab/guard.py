"""Keeping a prototype on a short lead: it stops when the bench is done, or is gone."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from hil import interrupts
from hil.errors import BenchError, InputError
from hil.lab.device import NOT_CONFIRMED, Device


class Guard:
    """On entry it arms the device's own time-out, and keeps that fed. On exit it commands a stop.

    `notes` then say what happened, and `confirmed` whether the device is known to have stopped.
    """

    def __init__(self, device: Device, watchdog_s: float = 3.0) -> None:
        if "stop" not in device.profile.commands:
            raise InputError("The device has no stop command, so the bench will not drive it.")
        if not 1 <= watchdog_s <= 3600:
            raise InputError(f"The watchdog's time is {watchdog_s:g} s. It must be from 1 to 3600.")
        self._device, self._dog, self._seconds = (
            device,
            device.profile.watchdog,
            math.ceil(watchdog_s),
        )
        self._over, self._count = threading.Event(), 0
        self._feeder = threading.Thread(target=self._feed, name="hil-heartbeat", daemon=True)
        self.confirmed = False
        self.notes = [
            f"The device's own time-out was armed: without the bench, it {self._dog.effect}."
            if self._dog.effect
            else "The device has no time-out to arm: a killed bench would leave it running."
        ]

    def __enter__(self) -> Self:
        device, dog = self._device, self._dog
        for name in dog.timeouts:
            low, high = device.profile.ranges.get(name, (0, math.inf))
            if not low <= self._seconds <= high:
                raise InputError(f"The device's time-out must be from {low:g} to {high:g} s.")
        arming = dog.preparations | dict.fromkeys(dog.timeouts, self._seconds)
        self._before = (
            {name: float(x or 0) for name, x in device.read(*arming).items()} if arming else {}
        )
        device.write(arming)
        self._beat()
        self._signals = ExitStack()
        self._signals.enter_context(interrupts.as_interrupts())
        self._feeder.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._signals, interrupts.held_back():
            self._over.set()
            outcome = self._device.stop_for_safety()
            self._feeder.join()
            self.confirmed = NOT_CONFIRMED not in outcome
            self.notes.append(outcome)
            if error is not None:
                error.add_note(outcome)
            # After a stop that is in doubt, the time-out stays armed.
            if self.confirmed:
                with suppress(BenchError):
                    self._device.write(dict(reversed(self._before.items())))

    def _beat(self) -> None:
        if counter := self._dog.counter:
            low, high = self._device.profile.ranges.get(counter, (1, 2**31))
            self._count += 1
            self._device.write(
                {counter: low + self._count % (int(high - low) + 1)}, read_back=False
            )
        self._device.write_again(self._dog.repeated)

    def _feed(self) -> None:
        while not self._over.wait(min(self._seconds / 4, 1)):
            # Whoever polls the device learns of a failed link, and ends the block.
            with suppress(BenchError):
                self._beat()


@contextmanager
def interrupted_safely(guards: Sequence[Guard]) -> Iterator[None]:
    """Go round guarded work, so that no signal can skip a stop, or hide how the stop went."""
    try:
        with interrupts.as_interrupts(), interrupts.deferred():
            yield
    except KeyboardInterrupt as interrupt:
        interrupt.__notes__ = [note for guard in guards for note in guard.notes[1:]]
        raise
