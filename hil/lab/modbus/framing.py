"""One request and its reply, in Modbus TCP or RTU frames.

Both seek the reply in all that comes, so echoes, stale replies and stray bytes do no harm.
"""

import struct
import time
from collections.abc import Iterator

from pymodbus.framer import FramerRTU

from hil.lab.modbus.options import ModbusOptions
from hil.lab.modbus.ports import MOST_BYTES, Port

ERROR = 0x80  # this bit of the function code marks an exception
ECHOED = (5, 6)  # the reply to these functions is the request itself


class NoReply(Exception):
    """`heard` is what came in its place."""

    def __init__(self, heard: bytes) -> None:
        self.heard = heard


def _listen(port: Port, patience_s: float) -> Iterator[bytes]:
    """Yield all that has come, each time that there is more. Look once more after the deadline."""
    heard, deadline = b"", time.perf_counter() + patience_s
    while True:
        left_s = deadline - time.perf_counter()
        if more := port.receive(max(left_s, 0)):
            heard = (heard + more)[-MOST_BYTES:]
            yield heard
        if left_s <= 0:
            return


class TcpFraming:
    def __init__(self, port: Port, options: ModbusOptions) -> None:
        self._port, self._options, self._number = port, options, 0

    def exchange(self, request: bytes, reply_size: int) -> bytes:
        self._number = self._number % 0xFFFF + 1
        header = struct.pack(">HHHB", self._number, 0, len(request) + 1, self._options.unit)
        self._port.prepare()
        self._port.send(header + request)
        heard = b""
        for heard in _listen(self._port, self._options.timeout_s):
            if reply := self._find_reply(heard, request[0]):
                return reply
        raise NoReply(heard)

    def _find_reply(self, data: bytes, function: int) -> bytes | None:
        for start in range(len(data) - 8):
            number, protocol, length, unit, code = struct.unpack_from(">HHHBB", data, start)
            reply = data[start + 7 : start + 6 + length]
            # Some devices number every reply 0.
            ours = number == self._number or (number == 0 and start == 0)
            ours &= protocol == 0 and self._options.unit in (0, unit) and code & ~ERROR == function
            if ours and len(reply) == length - 1 >= 2:
                return reply
        return None


class RtuFraming:
    def __init__(self, port: Port, options: ModbusOptions) -> None:
        self._port, self._options = port, options
        self._echoes = self._owed = False
        self._last = b""

    def exchange(self, request: bytes, reply_size: int) -> bytes:
        sent, size = _with_crc(bytes([self._options.unit]) + request), reply_size + 3
        character_s = 11 / self._options.baud
        patience_s = self._options.timeout_s + (len(sent) + size) * character_s
        # RTU has no sequence numbers: let an answer that may still be owed pass before asking anew.
        time.sleep(
            patience_s if self._owed and sent != self._last else max(3.5 * character_s, 0.002)
        )
        self._owed, self._last = self._owed and sent == self._last, sent
        self._port.prepare()
        self._port.send(sent)

        # Where the reply is the request itself, earlier reads show if the adapter has an echo.
        echo = sent if self._echoes or request[0] not in ECHOED else b""
        rest = b""
        for heard in _listen(self._port, patience_s):
            self._echoes |= bool(echo) and echo in heard
            rest = heard.replace(echo, b"", 1)
            if reply := _find_rtu_reply(rest, sent, size):
                return reply
        self._owed = True
        raise NoReply(rest)


def _with_crc(data: bytes) -> bytes:
    return data + FramerRTU.compute_CRC(data).to_bytes(2, "big")


def _find_rtu_reply(data: bytes, sent: bytes, size: int) -> bytes | None:
    lengths = {sent[:2]: size, bytes([sent[0], sent[1] | ERROR]): 5}
    for start in range(len(data) - 4):
        length = lengths.get(data[start : start + 2])
        frame = data[start : start + (length or 0)]
        if len(frame) == length and _with_crc(frame[:-2]) == frame:
            return frame[1:-2]
    return None
