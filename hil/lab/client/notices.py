"""Telling the benches on this computer that a user has stopped a device.

A stop command changes nothing in a device that is stopped already, so polling cannot see it.
"""

import hashlib
import os
import socket
import sys
from contextlib import ExitStack, closing
from typing import Literal, NamedTuple, get_args

from hil.core.mailboxes import Mailbox
from hil.lab.modbus.options import parse_modbus_url

# Whoever drives the device now, and a pytest session, which will start it for its next test.
Hearer = Literal["driver", "session"]


class Sender(NamedTuple):
    process: int
    device: int  # the `id` of its `Device`, or 0


def places(url: str) -> list[str]:
    """Return what the device is known by, however its host or its serial port is spelt."""
    address, options = parse_modbus_url(url)
    if address.port is None:
        path = hashlib.sha256(os.fsencode(_serial_port(address.name))).hexdigest()
        return [f"{path} {options.unit}"]
    try:
        hosts = sorted({str(x[4][0]) for x in socket.getaddrinfo(address.name, None)})
    except (OSError, UnicodeError):
        return []  # the client will say that it takes no connection
    return [f"{host} {address.port} {options.unit}" for host in hosts]


def _serial_port(name: str) -> str:
    if sys.platform == "win32":
        return name.upper().removeprefix("\\\\.\\")
    return os.path.realpath(name)


def _names(known_by: list[str], hearer: Hearer) -> list[str]:
    return [f"{hearer} {place}" for place in known_by]


def announce_stop(known_by: list[str], device: object = None) -> None:
    """It never fails or waits, so that it cannot hold up the stop itself."""
    notice = f"{os.getpid()} {0 if device is None else id(device)}"
    for name in (name for hearer in get_args(Hearer) for name in _names(known_by, hearer)):
        Mailbox.send(name, notice)


class Listener:
    """Only one of a kind can listen for a device. For a second, OSError is raised."""

    def __init__(self, known_by: list[str], hearer: Hearer) -> None:
        self.senders: list[Sender] = []
        with ExitStack() as opened:
            names = _names(known_by, hearer)
            self._boxes = [opened.enter_context(closing(Mailbox(name))) for name in names]
            self.close = opened.pop_all().close

    def stops(self) -> list[Sender]:
        """Return who has sent each stop so far."""
        self.senders += [Sender(*map(int, x.split())) for box in self._boxes for x in box.take()]
        return list(self.senders)
