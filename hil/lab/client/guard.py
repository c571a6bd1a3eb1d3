"""Keeping a prototype on a short lead: it stops when the bench is done, or is gone."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Self

from hil.core import interrupts
from hil.core.errors import (
    BenchError,
    InputError,
    LinkError,
    SourceNotSafe,
    StopNotConfirmed,
    add_doubt,
)
from hil.lab.client import stopping
from hil.lab.client.claim import refuse_another_controller
from hil.lab.client.device import CONFIRMED, Device, note_stop
from hil.lab.client.ledger import Ledger
from hil.lab.client.registers import NotReadBack
from hil.lab.client.time_outs import TimeOuts
from hil.lab.modbus.client import Refused
from hil.lab.source.player import Player
from hil.results.checks.findings import Findings
from hil.results.findings import Finding, Kind


class Guard:
    """A `with` block that arms and refreshes the device's time-out, and sends a stop on exit.

    `confirmed` then says whether the device is known to have stopped, `restored` whether its
    set points and timers are again as they were found, and `notes` what happened.
    """

    def __init__(self, device: Device, watchdog_s: float = 3.0) -> None:
        """Prepare the guard. Nothing is sent until the block begins.

        Args:
            device: The prototype to guard.
            watchdog_s: The device's own time-out, after which it stops if the bench falls silent.
        """
        if "stop" not in device.profile.commands:
            raise InputError("The device has no stop command, so the bench will not drive it.")
        if not 1 <= watchdog_s <= 3600:
            raise InputError(f"The watchdog's time is {watchdog_s:g} s. It must be from 1 to 3600.")
        self._device, self._seconds = device, math.ceil(watchdog_s)
        self._time_outs = TimeOuts(device.registers, self._seconds)
        self._over, self._reserved = threading.Event(), False
        self._feeder = threading.Thread(target=self._feed, name="hil-heartbeat", daemon=True)
        self.confirmed = self.restored = False
        self.notes = ["No time-out was armed."]
        self._doubt: StopNotConfirmed | None = None
        self._covered, self._left = False, list[str]()
        self._player: Player | None = None  # of a source, which the exit then makes safe too

    @property
    def _doubts(self) -> list[StopNotConfirmed]:
        return [x for x in (self._doubt, self._player and self._player.doubt) if x]

    @contextmanager
    def _reservation(self) -> Iterator[None]:
        """Refuse a device that is not the bench's to drive, and keep other benches from it."""
        device, before = self._device, self._reserved
        with device.claim:
            if not (before or device.registers.ledgers):
                device.profile.refuse_local_control(device.registers.read(device.profile.local))
                refuse_another_controller(device.registers)
            self._reserved = True
            try:
                yield
            finally:
                self._reserved = before

    def __enter__(self) -> Self:
        registers, profile = self._device.registers, self._device.profile
        with ExitStack() as stack:
            stack.enter_context(self._reservation())
            monitored = [*profile.controls, *self._time_outs.settings]
            found = registers.readings([*monitored, *self._time_outs.points])
            self._ledger = Ledger(profile, found, monitored)
            registers.ledgers.append(self._ledger)
            stack.callback(registers.ledgers.remove, self._ledger)
            try:
                self._time_outs.arm(self._ledger)
            except BaseException:
                with interrupts.held_back():
                    self._restore()
                raise
            self.notes[0] = self._time_outs.describe(self._ledger)
            stack.enter_context(interrupts.as_interrupts())
            self._feeder.start()
            self._held = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        player = self._player
        with self._held, interrupts.held_back():
            # The device may need the source to answer, so that goes off last.
            with player.ending() if player else nullcontext():
                self._stop_and_restore()
            self.confirmed = not self._doubt
            self.notes += [str(self._doubt or CONFIRMED), *self._left]
            self.notes += [str(player.doubt or player.outcome)] if player else []
            if error is not None:
                note_stop(error, self._doubt)
                for note in self._left:
                    error.add_note(note)

    def _stop_and_restore(self) -> None:
        self._over.set()
        self._doubt = StopNotConfirmed()  # whatever goes wrong next
        self._doubt = self._device._stop_for_safety()
        self._feeder.join()
        self.notes[0] = self._time_outs.describe(self._ledger)
        self._covered = self._time_outs.cover_all(self._ledger)
        # After a stop that is in doubt, the time-out stays armed and no set point is raised.
        if not self._doubt:
            if left := ", ".join(self._restore()):
                self._left = [f"The bench could not put back {left}. Set by hand."]
            self.restored = not left
            if self._running_again():
                self._doubt = self._device._stop_for_safety()

    def _feed(self) -> None:
        while not self._over.wait(min(self._seconds / 4, 1)):
            # Whoever polls the device learns of a failed link, and ends the block.
            with suppress(BenchError):
                self._time_outs.feed(self._ledger)

    def _restore(self) -> list[str]:
        """Write back what was found. Return the points that failed, with their values."""
        profile, ledger = self._device.profile, self._ledger
        start = profile.commands.get("start", {})
        # What holds the stop stays, and a start is never written back.
        names = [
            name
            for name in dict.fromkeys([*self._time_outs.points, *ledger.written])
            if name in ledger.written
            and name not in profile.holding_stop
            and ledger.found[name].value != start.get(name, math.nan)
        ]
        left = []
        try:
            while names:
                if not self._put_back(names[0]):
                    left.append(names[0])
                del names[0]
        except LinkError:
            left += names
        return [f"{name} = {ledger.found[name].value}" for name in left]

    def _put_back(self, name: str) -> bool:
        registers, found = self._device.registers, self._ledger.found[name]
        try:
            registers.put_back(name, found, name != registers.profile.watchdog.counter)
        except (Refused, NotReadBack, InputError):
            return registers.read([name])[name] == found.value
        return True

    def _running_again(self) -> bool:
        profile = self._device.profile
        try:
            values = self._device.registers.read(stopping.evidence_points(profile))
        except LinkError:
            return False
        return bool(stopping.doubt(profile, values))


@contextmanager
def reserved_for(guard: Guard) -> Iterator[None]:
    """Do now the refusals of the guard's entry, before anything is made that they would spoil."""
    with guard._reservation():
        yield


def report_on(guard: Guard, findings: Findings) -> list[str]:
    """Add how the guard's block ended. Return those of the notes that are good news."""
    confirmed = [CONFIRMED] if guard.confirmed else []
    confirmed += [guard._player.outcome] if guard._player and guard._player.outcome else []
    findings.notes += [guard.notes[0], *confirmed]
    report_doubts(guard._doubts, findings)
    findings.found += [Finding(kind="not_restored", detail=text) for text in guard._left]
    return guard.notes[:1] + confirmed if guard._covered else confirmed


def report_doubts(doubts: list[StopNotConfirmed], findings: Findings) -> None:
    """They come before every other finding."""
    for doubt in reversed(doubts):
        kind: Kind = "source_not_safe" if isinstance(doubt, SourceNotSafe) else "stop_not_confirmed"
        findings.found.insert(0, Finding(kind=kind, detail=str(doubt)))


@contextmanager
def interrupted_safely(guards: Sequence[Guard]) -> Iterator[None]:
    """Go round guarded work, so that no signal can skip a stop, and no error hide how it went."""
    try:
        with interrupts.as_interrupts(), interrupts.deferred():
            yield
    except BaseException as error:
        for doubt in (x for guard in guards for x in guard._doubts):
            add_doubt(error, doubt)
        notes = [*getattr(error, "__notes__", ()), *(x for g in guards for x in g.notes[1:])]
        error.__notes__ = [note for note in dict.fromkeys(notes) if note != str(error)]
        raise
