"""Opening serial ports and sockets, with a message that helps when that fails."""

import errno
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import serial
from serial.tools.list_ports import comports

from hil.core.errors import LinkError
from hil.core.mailboxes import Mailbox
from hil.simulation.links.addresses import Address

BUSY = "another program is using it. Close that program"
IN_USE = "another bench is using the far end. Let that one finish"
MISSING = "there is no such port. Check the cable and the name"
# On Windows, pySerial only quotes the error.
QUOTED = {"FileNotFoundError": MISSING, "PermissionError": BUSY}
ADVICE = {
    errno.ENOENT: MISSING,
    errno.EACCES: "you have no permission. Join the group that owns it (on Debian: "
    "sudo usermod -aG dialout $USER), and log in again",
    errno.EBUSY: BUSY,
    errno.EAGAIN: BUSY,
}


def open_serial(name: str, baud: int, **options: Any) -> serial.Serial:
    try:
        return serial.Serial(name, baud, exclusive=True, **options)
    except (OSError, ValueError) as error:
        quoted = (advice for kind, advice in QUOTED.items() if kind in str(error))
        other = next(quoted, f"{error}. Check the name and the baud rate")
        cause = ADVICE.get(getattr(error, "errno", 0), other)
        found = ", ".join(f"{port.device} ({port.description})" for port in sorted(comports()))
        raise LinkError(
            f"{name} cannot be opened: {cause}. Ports found: {found or 'none'}."
        ) from None


def number_of(port: serial.Serial | socket.socket) -> int:
    """Return what the system knows it by. On Windows, pySerial has no public name for that."""
    if sys.platform == "win32" and isinstance(port, serial.Serial):
        return int(vars(port)["_port_handle"])
    return port.fileno()


def open_udp(address: Address, listen: bool) -> socket.socket:
    """Return a socket that does not block, bound to the address or connected to it."""
    opened = None
    try:
        choices = socket.getaddrinfo(address.name, address.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, place = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
        opened = socket.socket(family, kind)
        (opened.bind if listen else opened.connect)(place)
    except (OSError, UnicodeError) as error:
        if opened:
            opened.close()
        raise cannot_use(address, error) from None
    opened.setblocking(False)
    return opened


@contextmanager
def reserved(connected: socket.socket, address: Address) -> Iterator[None]:
    """Keep this machine's other benches from a far end, which may not be able to refuse them."""
    host, port, *_ = connected.getpeername()
    with ExitStack() as held:
        try:
            held.callback(Mailbox(f"link {host} {port}").close)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise LinkError(f"{address}: {IN_USE}.") from None
        yield


def cannot_use(address: Address, error: Exception) -> LinkError:
    cause = getattr(error, "strerror", None) or error
    return LinkError(f"{address} cannot be used: {cause}. Check the host, or choose another port.")
