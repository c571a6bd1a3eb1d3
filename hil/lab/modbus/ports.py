"""What carries Modbus frames: a serial port or a TCP connection. Each opens again when it must."""

import socket
import sys
import time
from typing import Protocol

import serial
from serial.rs485 import RS485Settings

from hil.core import interrupts
from hil.core.errors import LinkError
from hil.lab.modbus.options import ModbusOptions
from hil.simulation.links.addresses import Address
from hil.simulation.links.ports import open_serial

if sys.platform == "win32":
    SettingError = serial.SerialException
else:
    from termios import error as SettingError  # pySerial lets it through

LOOK_S = 0.005  # how long one read of a serial port waits for its first byte
WAKING_S = 10.0  # a new connection may be ignored for so long before another is tried
MOST_BYTES = 4096


class PortFailed(Exception):
    """Nothing was sent. The message is the likely cause."""


class Port(Protocol):
    """`send` and `receive` raise OSError if the port is lost."""

    def prepare(self) -> None:
        """Open it if need be, and drop what has come unasked. Raises PortFailed."""

    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes:
        """Return what has come. It may give up before `wait_s` is over."""

    def unanswered(self) -> None:
        """Take note that a request got no reply."""

    def close(self) -> None: ...


def open_port(name: str, options: ModbusOptions) -> serial.Serial:
    """Open a serial port with the URL's framing and its control of an RS-485 transmitter."""
    try:
        port = open_serial(
            name, options.baud, timeout=LOOK_S, write_timeout=options.timeout_s, **options.framing
        )
    except SettingError:
        raise LinkError(
            f"{name} does not take baud={options.baud}, parity={options.parity} and "
            f"stop_bits={options.stop_bits}. Change them in the URL, or use another adapter."
        ) from None
    try:
        if options.direction == "driver":
            port.rs485_mode = RS485Settings()
        _transmit(port, options.direction, on=False)
    except (OSError, ValueError, SettingError):
        port.close()
        raise LinkError(
            f"{name} does not take direction={options.direction}. Leave that out if the adapter "
            "turns its transmitter on by itself."
        ) from None
    return port


def _transmit(port: serial.Serial, direction: str, on: bool) -> None:
    if direction in ("rts", "rts-low"):
        port.rts = on == (direction == "rts")


class SerialPort:
    def __init__(self, address: Address, options: ModbusOptions) -> None:
        self._name, self._options = address.name, options
        self._port = self._open()

    def _open(self) -> serial.Serial:
        port = open_port(self._name, self._options)
        time.sleep(self._options.connect_pause_s)
        return port

    def prepare(self) -> None:
        try:
            if not self._port.is_open:
                self._port = self._open()
            self.receive(0)
        except (LinkError, OSError) as error:
            raise PortFailed(f"the port failed ({str(error).rstrip('.')})") from None

    def send(self, data: bytes) -> None:
        direction = self._options.direction
        _transmit(self._port, direction, on=True)
        try:
            self._port.write(data)
            if direction != "auto":
                self._port.flush()  # the last bit must leave before the transmitter goes off
        except SettingError as error:
            raise OSError(*error.args) from None
        finally:
            _transmit(self._port, direction, on=False)

    def receive(self, wait_s: float) -> bytes:
        first = self._port.read(1) if wait_s else b""
        return first + self._port.read(min(self._port.in_waiting, MOST_BYTES))

    def unanswered(self) -> None:
        pass

    def close(self) -> None:
        self._port.close()


class SocketPort:
    def __init__(self, address: Address, options: ModbusOptions) -> None:
        self._place, self._options = (address.name, address.port or 0), options
        self._socket: socket.socket | None = None
        self._waking_until = 0.0

    def prepare(self) -> None:
        try:
            if self._socket:
                self.receive(0)
                return
        except OSError:
            self.close()  # many devices hang up on an idle connection
        try:
            self._socket = socket.create_connection(self._place, self._options.timeout_s)
        except (OSError, UnicodeError):
            raise PortFailed(
                "it takes no connection. Check that it is on, and its address and port"
            ) from None
        self._waking_until = time.perf_counter() + WAKING_S
        interrupts.sleep(self._options.connect_pause_s)

    def send(self, data: bytes) -> None:
        self._connected().sendall(data)

    def receive(self, wait_s: float) -> bytes:
        connection = self._connected()
        connection.settimeout(wait_s)
        try:
            data = connection.recv(MOST_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        finally:
            connection.settimeout(self._options.timeout_s)
        if not data:
            raise ConnectionResetError("it hung up")
        self._waking_until = 0.0
        return data

    def _connected(self) -> socket.socket:
        if self._socket is None:
            raise ConnectionAbortedError("it was closed")
        return self._socket

    def unanswered(self) -> None:
        # Some devices ignore a connection for its first seconds, so a new one would fare no better.
        if time.perf_counter() > self._waking_until:
            self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
