"""A device's own time-outs, which act if the bench is killed or the link is lost."""

import math
from contextlib import suppress

from hil.core.errors import InputError
from hil.lab.client.ledger import Ledger
from hil.lab.client.registers import NotReadBack, Registers
from hil.lab.modbus.client import Refused
from hil.lab.profiles.profile import Profile
from hil.lab.profiles.set_points import Form, Reversion

ARMED = "The device's own time-out was armed: without the bench,"
UNGUARDED = "a killed bench would leave it running."


def _reversions(profile: Profile) -> list[Reversion]:
    return [x.reversion for s in profile.set_points.values() for x in s.forms if x.reversion]


class TimeOuts:
    """A watchdog stops the device. Without one, reversion timers take its set points to zero."""

    def __init__(self, registers: Registers, seconds: int) -> None:
        self._registers, self._profile, self._seconds = registers, registers.profile, seconds
        self._dog, self._count = registers.profile.watchdog, 0
        self._stops = self._beats = False
        self._reverting: dict[str, Form] = {}
        low, high = self._profile.ranges.get(self._dog.timeout or "", (0, math.inf))
        if not low <= seconds <= high:
            raise InputError(f"The device's time-out must be from {low:g} to {high:g} s.")

    @property
    def settings(self) -> list[str]:
        """The points that keep what is written to them. A map's time-out may count down."""
        names = [name for x in _reversions(self._profile) for name in (x.timer, *x.fallback)]
        if self._dog.timeout and self._dog.timeout not in self._profile.ranges:
            names.append(self._dog.timeout)
        return list(dict.fromkeys(names))

    @property
    def points(self) -> list[str]:
        """All that may be written, in the order in which to put them back.

        A beat may arm the watchdog, so the counter comes before the time-out.
        """
        return list(
            dict.fromkeys(filter(None, (self._dog.counter, self._dog.timeout, *self.settings)))
        )

    def arm(self, ledger: Ledger) -> None:
        self._stops, self._reverting = False, {}
        if self._dog.timeout:
            self._registers.write({self._dog.timeout: self._seconds})
        for key, set_point in self._profile.set_points.items():
            form = set_point.form(ledger.expected)
            if form and form.reversion and self._arm_reversion(form.reversion, ledger):
                self._reverting[key] = form
        if counter := self._dog.counter:
            try:
                self._beat(counter)
                self._beats, self._stops = True, bool(self._dog.timeout)
            except Refused:
                if self._dog.timeout or counter in self._profile.ranges:
                    raise

    def _arm_reversion(self, reversion: Reversion, ledger: Ledger) -> bool:
        if reversion.fallback and not self._dog.timeout:
            with suppress(Refused, NotReadBack):
                self._registers.write(reversion.fallback | {reversion.timer: self._seconds})
                return True
        # Left running, the timer would put in force what the bench has not asked for.
        if ledger.found[reversion.timer].value:
            with suppress(Refused, NotReadBack):
                self._registers.write({reversion.timer: 0})
        return False

    def feed(self, ledger: Ledger) -> None:
        if self._beats and self._dog.counter:
            self._beat(self._dog.counter)
        for form in self._reverting.values():
            self._registers.refresh(form.point, ledger)

    def _beat(self, counter: str) -> None:
        low, high = self._profile.ranges.get(counter, (1, 2**31))
        self._count += 1
        self._registers.write({counter: low + self._count % (int(high - low) + 1)}, read_back=False)

    def _guarded(self, ledger: Ledger) -> set[str]:
        """A reversion timer runs only while its function is enabled."""
        return {key for key, form in self._reverting.items() if form.in_force(ledger.expected)}

    def cover_all(self, ledger: Ledger) -> bool:
        """Whether the device would give no power without the bench."""
        reactive = self._profile.set_points.get("q_ref")
        needed = {"p_ref", "q_ref"} if reactive and reactive.form(ledger.expected) else {"p_ref"}
        return self._stops or needed <= self._guarded(ledger)

    def describe(self, ledger: Ledger) -> str:
        """Say what was really armed."""
        guarded = self._guarded(ledger)
        if self.cover_all(ledger):
            return f"{ARMED} it {'stops' if self._stops else 'goes to zero power'}."
        if "p_ref" in guarded:
            return f"{ARMED} its active power goes to zero. Reactive power is unguarded."
        if guarded:
            return (
                f"{ARMED} its reactive power goes to zero. Active power is unguarded: {UNGUARDED}"
            )
        if self._beats:
            return (
                "The bench sent a heartbeat, but armed no time-out: unless the device watches for "
                f"that by itself, {UNGUARDED}"
            )
        return f"The device has no time-out that the bench could arm: {UNGUARDED}"
