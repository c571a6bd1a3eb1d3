"""Registers and coils over TCP or RTU, with time-outs, bounded retries and reconnection."""

import logging
import math
import struct
import threading
import time

from hil.core import interrupts
from hil.core.errors import InputError, LinkError
from hil.lab.modbus.framing import ERROR, NoReply, RtuFraming, TcpFraming
from hil.lab.modbus.options import ModbusOptions, parse_modbus_url
from hil.lab.modbus.points import BIT_TABLES
from hil.lab.modbus.ports import Port, PortFailed, SerialPort, SocketPort

__all__ = ["Client", "ModbusOptions", "Refused", "Unanswered", "parse_modbus_url"]

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
DEVICE_FAILURE, ACKNOWLEDGED, BUSY, GATEWAY_FAILED = 4, 5, 6, (10, 11)
EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
BUSY_PATIENCE_S, AGAIN_S = 3.0, 0.05
PAUSES_S = (0.0, 0.06, 0.12, 0.25, 0.5)
UNIT = "Check the unit id, which ?unit=N in the URL sets"
BROADCAST = "unit=0 is the broadcast address, which every device on the line obeys and none answers"

# The emulated device reports its own failures, so pymodbus need not print them too.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class Refused(LinkError):
    """The device answered with the Modbus exception `code`."""

    code = 0


class Unanswered(LinkError):
    """The request went out, and no reply came. The device may have carried it out."""


class _Pause:
    """The rest between a reply and the next request.

    Unless it is given, it grows while the device ignores most requests that follow so soon.
    """

    def __init__(self, given_s: float | None) -> None:
        self._choices = list(PAUSES_S if given_s is None else [given_s])
        self._replied = -math.inf
        self._soon, self._lost, self._answered = False, 0, 0

    @property
    def seconds(self) -> float:
        return self._choices[0]

    def wait(self) -> None:
        rested_s = time.perf_counter() - self._replied
        self._soon = rested_s < self.seconds + 0.02
        if rested_s < self.seconds:
            time.sleep(self.seconds - rested_s)

    def note_reply(self) -> None:
        self._replied = time.perf_counter()
        self._answered += self._soon

    def note_silence(self) -> None:
        self._lost += self._soon
        if self._lost >= self._answered + 2 and len(self._choices) > 1:
            del self._choices[0]
            self._lost = self._answered = 0


class Client:
    """Several threads may share one."""

    def __init__(self, url: str) -> None:
        self.address, self.options = parse_modbus_url(url)
        self._serial = self.address.port is None
        rtu = self._serial or self.options.framer == "rtu"
        if rtu and self.options.unit == 0:
            raise InputError(f"{url}: {BROADCAST}. Give the device's own unit id.")
        self._port: Port = (SerialPort if self._serial else SocketPort)(self.address, self.options)
        self._framing = (RtuFraming if rtu else TcpFraming)(self._port, self.options)
        self._pause = _Pause(self.options.request_pause_s)
        self._lock = threading.Lock()
        self.answered = False

    @property
    def pause_s(self) -> float:
        """The pause before each request, whether given or found to be needed."""
        return self._pause.seconds

    def read(self, table: str, addresses: range, *, once: bool = False) -> list[int]:
        """Return registers, or 0 and 1 for bits. With `once`, silence is not met with a retry."""
        count, bits = len(addresses), table in BIT_TABLES
        size = math.ceil(count / 8) if bits else 2 * count
        request = struct.pack(">BHH", READ_FUNCTIONS[table], addresses.start, count)
        data = self._ask(request, 2 + size, once)[2:]
        if len(data) != size:
            raise LinkError(f"{self.address}: it gave {len(data)} of {size} bytes.")
        if bits:
            return [data[n // 8] >> n % 8 & 1 for n in range(count)]
        return list(struct.unpack(f">{count}H", data))

    def write(
        self, address: int, registers: list[int], function: int = 16, *, once: bool = False
    ) -> bool:
        """Write registers, or with function 5 a coil. Return False if it is still at work on it."""
        count = len(registers)
        if function == 5:
            request = struct.pack(">BHH", 5, address, 0xFF00 if registers[0] else 0)
        elif function == 6 and count == 1:
            request = struct.pack(">BHH", 6, address, *registers)
        else:
            request = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *registers)
        return not self._ask(request, 5, once)[0] & ERROR

    def _ask(self, request: bytes, reply_size: int, once: bool) -> bytes:
        failures, busy_until = 0, time.perf_counter() + BUSY_PATIENCE_S
        function, address = struct.unpack_from(">BH", request)
        while True:
            late = time.perf_counter() > busy_until
            try:
                reply = self._exchange(request, reply_size)
            except LinkError as error:
                failures += 1
                if failures > self.options.retries or (once and isinstance(error, Unanswered)):
                    raise
                continue
            code = reply[1] if reply[0] & ERROR else None
            if code is None or (code == ACKNOWLEDGED and function not in READ_FUNCTIONS.values()):
                return reply
            if code not in (ACKNOWLEDGED, BUSY):
                refusal = Refused(
                    f"{self.address} refused function {function} at register {address}: "
                    f"{EXCEPTIONS.get(code, f'exception {code}')}."
                )
                refusal.code = code
                raise refusal
            if late:
                raise LinkError(f"{self.address}: it is busy, for over {BUSY_PATIENCE_S:g} s now.")
            time.sleep(AGAIN_S)

    def _exchange(self, request: bytes, reply_size: int) -> bytes:
        with self._lock:
            self._pause.wait()
            interrupts.let_in()  # so that nothing is started after Ctrl-C
            try:
                reply = self._framing.exchange(request, reply_size)
            except NoReply as silence:
                self._port.unanswered()
                self._pause.note_silence()
                raise Unanswered(f"{self.address}: {self._likely_cause(silence.heard)}.") from None
            except (PortFailed, OSError) as error:
                self.close()
                time.sleep(AGAIN_S)
                if isinstance(error, PortFailed):
                    raise LinkError(f"{self.address}: {error}.") from None
                cause = f"the port failed ({error})" if self._serial else self._likely_cause(b"")
                raise Unanswered(f"{self.address}: {cause}.") from None
            self._pause.note_reply()
        if reply[0] & ERROR and reply[1] in GATEWAY_FAILED:
            raise Unanswered(f"{self.address}: it has no unit {self.options.unit}. {UNIT}.")
        self.answered = True
        return reply

    def _likely_cause(self, heard: bytes) -> str:
        options = self.options
        line = (
            f"the baud rate ({options.baud}) and the parity ({options.parity}): the Modbus "
            "standard's default is even parity, which is ?parity=e"
        )
        if self._serial and heard:
            return f"{len(heard)} bytes came, but no sound reply. Check {line}"
        if self.answered:
            return (
                "it stopped answering. Check its power and the cable. If it needs a rest between "
                "requests, add ?request_pause_s=0.2"
            )
        if options.unit == 0:
            return (
                f"it does not answer, and to a gateway {BROADCAST}. Give the device's own unit id"
            )
        if self._serial:
            return f"it does not answer. {UNIT}; then the wiring, {line}"
        framer = (
            "A gateway that passes RTU frames on unchanged needs ?framer=rtu"
            if options.framer == "tcp"
            else "A device that speaks Modbus TCP needs no ?framer=rtu"
        )
        return (
            f"it takes the connection, but does not answer. {UNIT}. {framer}, and a device that "
            "is slow to wake needs ?connect_pause_s=5"
        )

    def close(self) -> None:
        self._port.close()
