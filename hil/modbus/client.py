"""Registers over TCP or RTU, with time-outs, bounded retries and reconnection."""

import logging
import threading
import time
from typing import Annotated, Any, Literal

from pydantic import Field
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu import register_message as message

from controller.table import Folded, Table
from hil import interrupts
from hil.errors import LinkError
from hil.links.addresses import Address, parse_url
from hil.links.ports import open_serial

GATEWAY_FAILED, BUSY = (10, 11), 6
EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}

# Each failure comes back as a LinkError, so pymodbus need not print it too.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class ModbusOptions(Table):
    """The query of a Modbus URL."""

    baud: int = Field(default=19200, ge=300, le=10**8)
    parity: Annotated[Literal["n", "e", "o"], Folded] = "n"
    stop_bits: int = Field(default=1, ge=1, le=2)
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float = Field(default=1.0, ge=0.01, le=600)
    retries: int = Field(default=2, ge=0, le=20)

    @property
    def framing(self) -> dict[str, Any]:
        return {"parity": self.parity.upper(), "stopbits": self.stop_bits}


def parse_modbus_url(url: str) -> tuple[Address, ModbusOptions]:
    return parse_url(url, "rtu", "tcp", ModbusOptions)


class Refused(LinkError):
    """The device answered with a Modbus exception."""


class _Silence(Exception):
    """One attempt got no answer. The message is the likely cause."""


class Client:
    """Several threads may share one."""

    def __init__(self, url: str) -> None:
        self.address, self._options = parse_modbus_url(url)
        self._line = (_Rtu if self.address.port is None else _Tcp)(self.address, self._options)
        self._lock = threading.Lock()

    def read(self, table: str, addresses: range) -> list[int]:
        kind = (
            message.ReadInputRegistersRequest
            if table == "input"
            else message.ReadHoldingRegistersRequest
        )
        reply = self._ask(kind(address=addresses.start, count=len(addresses)))
        if len(reply.registers) != len(addresses):
            raise LinkError(
                f"{self.address}: it gave {len(reply.registers)} of {len(addresses)} registers."
            )
        return list(reply.registers)

    def write(self, address: int, registers: list[int], function: int = 16) -> None:
        single = function == 6 and len(registers) == 1
        kind = (
            message.WriteSingleRegisterRequest if single else message.WriteMultipleRegistersRequest
        )
        self._ask(kind(address=address, registers=registers))

    def _ask(self, request: ModbusPDU) -> ModbusPDU:
        request.dev_id, cause = self._options.unit, ""
        with self._lock:
            for _ in range(self._options.retries + 1):
                interrupts.let_in()  # so that nothing is started after Ctrl-C
                try:
                    reply = self._line.exchange(request)
                except _Silence as silence:
                    cause = str(silence)
                    continue
                code = reply.exception_code if reply.isError() else 0
                if not code:
                    return reply
                if code not in (*GATEWAY_FAILED, BUSY):
                    raise Refused(
                        f"{self.address} refused function {request.function_code} at register "
                        f"{request.address}: {EXCEPTIONS.get(code, f'exception {code}')}."
                    )
                cause = "it is busy" if code == BUSY else f"it has no unit {request.dev_id}. {UNIT}"
        raise LinkError(f"{self.address}: {cause}.")

    def close(self) -> None:
        self._line.close()


UNIT = "Check the unit id, which ?unit=N in the URL sets"


class _Tcp:
    def __init__(self, address: Address, options: ModbusOptions) -> None:
        self._client: Any = ModbusTcpClient(
            address.name, port=address.port or 0, timeout=options.timeout_s, retries=0
        )
        self._answered = False

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        try:
            if not self._client.connect():
                time.sleep(0.05)
                raise _Silence(
                    "it takes no connection. Check that it is on, and its address and port"
                )
            reply: ModbusPDU = self._client.execute(False, request)
        except (ModbusException, OSError):
            self.close()  # so that a late answer cannot be taken for the next one
            lost = "it stopped answering. Check its power and the cable"
            raise _Silence(lost if self._answered else f"it does not answer. {UNIT}") from None
        self._answered = True
        return reply

    def close(self) -> None:
        self._client.close()


class _Rtu:
    """It seeks the reply in all that comes, so echoes, batches and stray bytes do no harm."""

    def __init__(self, address: Address, options: ModbusOptions) -> None:
        self._name, self._options = address.name, options
        self._framer = FramerRTU(DecodePDU(False))
        self._port: Any = self._open()
        self._answered = self._echoes = self._owed = False
        self._last = b""

    def _open(self) -> Any:
        options = self._options
        return open_serial(
            self._name,
            options.baud,
            timeout=0.02,
            write_timeout=options.timeout_s,
            **options.framing,
        )

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        try:
            self._port = self._port or self._open()
            return self._exchange(request)
        except (LinkError, OSError) as error:
            self.close()
            time.sleep(0.05)
            raise _Silence(f"the port failed ({str(error).rstrip('.')})") from None

    def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        sent, size = (
            self._framer.buildFrame(request),
            (5 + 2 * request.count if request.function_code in (3, 4) else 8),
        )
        character_s = 11 / self._options.baud
        patience_s = self._options.timeout_s + (len(sent) + size) * character_s
        # RTU has no sequence numbers: let an answer that may still be owed pass before asking anew.
        time.sleep(
            patience_s if self._owed and sent != self._last else max(3.5 * character_s, 0.002)
        )
        self._owed, self._last = self._owed and sent == self._last, sent
        self._port.read(self._port.in_waiting)
        self._port.write(sent)

        # The reply to function 6 is the request itself. Earlier reads show if there is an echo.
        echo = sent if self._echoes or request.function_code != 6 else b""
        heard, rest, deadline = b"", b"", time.monotonic() + patience_s
        while time.monotonic() < deadline or (self._port.in_waiting and len(heard) < 4096):
            heard = (heard + self._port.read(max(1, self._port.in_waiting)))[-4096:]
            self._echoes |= bool(echo) and echo in heard
            rest = heard.replace(echo, b"", 1)
            if reply := self._find_reply(rest, sent, size):
                self._answered = True
                return reply
        self._owed = True
        raise _Silence(self._likely_cause(rest))

    def _find_reply(self, data: bytes, sent: bytes, size: int) -> ModbusPDU | None:
        for start in range(len(data) - 4):
            length = {sent[:2]: size, bytes([sent[0], sent[1] | 0x80]): 5}.get(
                data[start : start + 2]
            )
            frame = data[start : start + (length or 0)]
            if len(frame) == length and FramerRTU.check_CRC(
                frame[:-2], int.from_bytes(frame[-2:], "big")
            ):
                return self._framer.decoder.decode(frame[1:-2])
        return None

    def _likely_cause(self, heard: bytes) -> str:
        baud = f"the baud rate ({self._options.baud}) and the parity"
        if heard:
            return f"{len(heard)} bytes came, but no sound reply. Check {baud}"
        if self._answered:
            return "it stopped answering. Check its power and the cable"
        return f"it does not answer. {UNIT}; then {baud}, and the wiring"

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None
