"""One bench at a time drives a device."""

import errno
import threading
import time

from hil.core import interrupts
from hil.core.errors import LinkError
from hil.lab.client.notices import Listener, Sender, announce_stop, places
from hil.lab.client.registers import Registers
from hil.lab.modbus.options import parse_modbus_url
from hil.lab.profiles.signals import number

LISTENING_S = 2.2  # SunSpec's heartbeats and timers count in whole seconds
ADVICE = "End that first, or stop the device with `hil lab stop`. Nothing was written."


class Claim:
    """Within a `with` block, no other bench on this computer can drive the device. Blocks may nest.

    It listens for notices of stops. Only one bench can do that, and its place is given up however
    the process ends.
    """

    def __init__(self, url: str) -> None:
        self._address, self._places = parse_modbus_url(url)[0], places(url)
        self._listener: Listener | None = None
        self._depth, self._lock = 0, threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            self._listener = self._listener or self._listen()
            self._depth += 1

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._listener and not self._depth:
                self._listener.close()
                self._listener = None

    def _listen(self) -> Listener:
        try:
            return Listener(self._places, "driver")
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise LinkError(f"{self._address} cannot be claimed: {error}.") from None
            raise LinkError(
                f"{self._address}: another bench on this computer is driving it. {ADVICE}"
            ) from None

    def stops(self) -> list[Sender]:
        """Return who on this computer has stopped the device since the outermost block began."""
        with self._lock:
            return self._listener.stops() if self._listener else []

    def forget_stops(self) -> None:
        """For a start that a user gives by hand."""
        if self.stops() and self._listener:
            self._listener.senders.clear()

    def announce_stop(self, device: object) -> None:
        announce_stop(self._places, device)
        self.stops()  # if the claim is ours, so that its queue has room for the notices of others


def refuse_another_controller(registers: Registers) -> None:
    """A bench on another computer shows by the heartbeat or the timers that it keeps feeding."""
    profile = registers.profile
    counters = [profile.watchdog.counter] if profile.watchdog.counter else []
    reversions = [form.reversion for x in profile.set_points.values() for form in x.forms]
    armed = {x.remaining: x for x in reversions if x and x.remaining and x.fallback}
    settings = [name for x in armed.values() for name in (x.timer, *x.fallback)]
    first = registers.read([*counters, *armed, *settings])
    timers = [
        name
        for name, x in armed.items()
        if first[name] and first[x.timer] and all(first[n] == v for n, v in x.fallback.items())
    ]
    if not timers and not any(first[name] for name in counters):
        return
    fed, deadline = list[str](), time.perf_counter() + LISTENING_S
    while not fed and time.perf_counter() < deadline:
        interrupts.sleep(0.1)
        later = registers.read(counters)
        fed = [name for name in counters if later[name] != first[name]]
    if not fed:
        later = registers.read(timers)
        fed = [name for name in timers if number(later, name) > max(number(first, name) - 2, 0)]
    if fed:
        raise LinkError(
            f"{registers.client.address}: another bench or controller is driving it, for it keeps "
            f"{fed[0]} going. {ADVICE}"
        )
