"""A controller at the far end of the sample link."""

import os
import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from pydantic import Field

from c_kernels._native import ffi, lib
from controller.codes import Switch
from controller.table import Table
from hil.core.errors import InputError, LinkError
from hil.scenarios.switchgear import Gear
from hil.scenarios.units import Unit
from hil.simulation.controllers.attached import Attached
from hil.simulation.links.addresses import Address, parse_url
from hil.simulation.links.ports import IN_USE, number_of, open_serial, open_udp, reserved
from hil.simulation.timing import Realtime

OUR_FIRMWARE = (lib.DVOC_LAYOUT, ffi.sizeof("dvoc_settings"), ffi.sizeof("dvoc_state"))
BITS_PER_BYTE = 10
SHORT = lib.LINK_INPUT_BYTES, lib.LINK_OUTPUT_BYTES
LONG = lib.LINK_LONG_INPUT_BYTES, lib.LINK_LONG_OUTPUT_BYTES
RETRY_S = 0.05  # beyond the time on the wire. A USB adapter may hold bytes for 16 ms each way


class LinkOptions(Table):
    """The query of a link's URL."""

    baud: int = Field(default=115200, ge=50, le=10**9)
    timeout_s: float = Field(default=3.0, ge=0.1, le=600)
    max_late: int = Field(default=20, ge=0, le=10**15)
    watchdog_s: float | None = Field(default=None, ge=0.002, le=3600)


def open_port(address: Address, baud: int, listen: bool = False) -> tuple[Any, dict[str, Any]]:
    """Return the open port, and the kernel's `loop_port` for it."""
    datagrams = address.port is not None
    port = open_udp(address, listen) if datagrams else open_serial(address.name, baud)
    return port, {"fd": number_of(port), "datagrams": datagrams, "listens": datagrams and listen}


class Linked(Attached):
    def __init__(self, url: str, unit: Unit, realtime: Realtime | None) -> None:
        self._address, self._options = parse_url(url, "serial", "udp", LinkOptions)
        self._url, self._realtime, self._held = url, realtime, ExitStack()
        self._rate_hz = round(unit.controller.sample_rate_hz)
        self._window_s = unit.controller.delay_samples / unit.controller.sample_rate_hz
        self.kernel = ffi.new("loop_link *", {"max_late": self._options.max_late})
        self._needs_long_frames = bool(unit.dc)
        self._use_frames(SHORT)

    def meet(self, switches: Mapping[Switch, Gear]) -> None:
        self._needs_long_frames |= bool(switches)

    def _use_frames(self, sizes: tuple[int, int]) -> None:
        self.kernel.input_bytes, self.kernel.output_bytes = sizes
        self._round_trip = sum(sizes) + 2 * lib.LINK_OVERHEAD
        if self._realtime:
            self._refuse_a_slow_link(self._url)

    def _refuse_a_slow_link(self, url: str) -> None:
        if not self._window_s:
            raise InputError(
                f"{url}: delay_samples is 0, which leaves no time for an answer. Raise it."
            )
        needed = self._round_trip * BITS_PER_BYTE / self._window_s
        if self._address.port is None and self._options.baud < round(needed):
            raise InputError(
                f"{url}: real time needs at least {needed:.0f} baud, to carry {self._round_trip} "
                f"bytes there and back within {self._window_s * 1e6:g} µs. Raise the baud rate, "
                "lower the sample rate, or leave --realtime out to run in lock-step."
            )

    def _allow_for(self, size: int) -> float:
        """Set the time-outs for an exchange of so many bytes. Return the whole time-out."""
        wire_s = size * BITS_PER_BYTE / self._options.baud if self._address.port is None else 0
        retry_s = RETRY_S + 1.5 * wire_s
        timeout_s = max(self._options.timeout_s, 4 * retry_s)
        self.kernel.retry_ns, self.kernel.timeout_ns = round(retry_s * 1e9), round(timeout_s * 1e9)
        return timeout_s

    def _ask(self, kind: int, body: bytes) -> bytes:
        self._allow_for(len(body) + self._round_trip)
        if not lib.loop_link_ask(self.kernel, kind, body, len(body)):
            raise LinkError(self._cause(greeting=kind == lib.LINK_HELLO))
        return bytes(ffi.buffer(self.kernel.reply.body, self.kernel.reply.size))

    def connect(self) -> None:
        port, self.kernel.port = open_port(self._address, self._options.baud)
        self._held.callback(port.close)
        if self._address.port is not None:
            self._held.enter_context(reserved(port, self._address))
        self._held.callback(lib.loop_link_bye, self.kernel)
        if self._realtime:
            lib.loop_port_stamp_arrivals(ffi.addressof(self.kernel, "port"))
        self.kernel.sequence, session = secrets.randbits(16), secrets.randbits(32)
        usual_s = 0.25 if self._realtime else 2 * self._allow_for(sum(LONG) + 2 * lib.LINK_OVERHEAD)
        watchdog_ms = round(1000 * (self._options.watchdog_s or usual_s))
        hello = ffi.new("link_hello *", (lib.LINK_VERSION, session, self._rate_hz, watchdog_ms))
        answer = self._ask(lib.LINK_HELLO, bytes(ffi.buffer(hello)))
        welcome = ffi.from_buffer("link_welcome *", answer.ljust(ffi.sizeof("link_welcome"), b"\0"))
        served = (welcome.layout, welcome.settings_bytes, welcome.state_bytes)
        self.is_firmware = served == OUR_FIRMWARE
        problem = None
        if welcome.version != lib.LINK_VERSION:
            problem = (
                f"speaks version {welcome.version} of the link, not {lib.LINK_VERSION}. Upgrade "
                "the older end"
            )
        elif welcome.session != session:
            problem = "answered another session. Reset it"
        elif welcome.sample_rate_hz != self._rate_hz:
            problem = (
                f"runs at {welcome.sample_rate_hz} Hz, and the scenario at {self._rate_hz} Hz. "
                "Make them equal"
            )
        elif any(served) and not self.is_firmware:
            problem = "has another release of the firmware. Export it again, and rebuild"
        if problem:
            raise LinkError(f"{self._address}: the far end {problem}.")
        if not self.is_firmware:
            word = answer[ffi.sizeof("link_welcome") :][:4]
            self.commands = Switch(int.from_bytes(word, "little") & sum(Switch))
        if self._needs_long_frames if self.is_firmware else self.commands:
            self._use_frames(LONG)

    def attach(self, unit: Any) -> Any:
        parts = [ffi.addressof(unit, name) for name in ("settings", "firmware") if self.is_firmware]
        self._ask(lib.LINK_LOAD, b"".join(ffi.buffer(part)[:] for part in parts))
        self._allow_for(self._round_trip)
        # Should the very first answer be late, the bridge goes on as it was.
        oscillator, held = unit.firmware.oscillator, unit.bridge.held
        self.kernel.sample = unit.settings.oscillator.sample
        self.kernel.held = {
            "duty": list(held.duty),
            "gates": held.gates,
            "mode": unit.firmware.supervisor.mode,
            "theta": (oscillator.theta - self.kernel.sample.nominal) % 2**32,
            "e_offset": oscillator.e_offset,
            "rho": 1,
            "close": unit.close,
        }
        return lib.loop_link_controller(self.kernel)

    def begin(self) -> None:
        if self._realtime:
            self.kernel.window_ns = max(round(self._window_s * 1e9), 1)
            self.kernel.port.spin = self._realtime.spin

    def end(self) -> None:
        self.kernel.window_ns = 0

    def failure(self) -> str:
        self.raise_if_lost()
        return super().failure()

    def raise_if_lost(self) -> None:
        if self.kernel.failure:
            raise LinkError(self._cause(greeting=False))

    def _cause(self, greeting: bool) -> str:
        link = self.kernel
        if link.failure == lib.LOOP_LINK_PORT:
            cause = f"the port failed ({os.strerror(link.port.error)}). Check the cable"
        elif link.failure == lib.LOOP_LINK_RESTARTED and greeting:
            cause = f"{IN_USE}, or if it was killed, wait for its watchdog_s"
        elif link.failure == lib.LOOP_LINK_RESTARTED:
            cause = "the far end restarted, or another bench took it over, and its state is lost"
        elif link.failure == lib.LOOP_LINK_LATE:
            cause = (
                f"{link.late_in_a_row} answers in a row were late or missing, so the gates were "
                "opened. Use a faster link, or lock-step, or raise max_late in the URL"
            )
        elif not greeting:
            cause = f"the far end stopped answering ({link.decoder.rejected} frames were corrupt)"
        elif link.echoes:
            cause = "only the bench's own frames came back. Check that the far end is connected"
        elif link.port.bytes_read:
            cause = f"{link.port.bytes_read} bytes came, but no sound frame. Check the baud rate"
        else:
            cause = "nothing answered. Start the far end, and check the address and the wiring"
        return f"{self._address}: {cause}."

    def figures(self) -> dict[str, float]:
        link = self.kernel
        return {
            "link_retries": link.retries,
            "link_corrupt_frames": link.decoder.rejected,
            "link_echoes": link.echoes,
            "link_late_replies": link.late,
        }

    def notes(self) -> list[str]:
        late = f"{self.kernel.late} answers were late, and the duties before them were held."
        return [late] if self.kernel.late else []

    def close(self) -> None:
        self._held.close()
