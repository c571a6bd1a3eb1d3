"""Far ends for the sample link: ours, and one written from the protocol's description alone."""

import re
import socket
import struct
import threading
import zlib
from contextlib import contextmanager

from cobs import cobs

from tests.support.scenarios import sag, saved
from tests.support.tools import HIL, started

PATIENT = "timeout_s=60&watchdog_s=600"


def sag_and_trip(**changes):
    """A sag that is ridden through, then one that trips, then a reset and a start."""
    scenario = sag(
        at_s=0.002, for_s=0.01, protection={"ac_voltage_min": 0.4, "ac_voltage_time_s": 0.002}
    )
    later = [
        {"time_s": 0.02, "grid_voltage": 0.3},
        {"time_s": 0.026, "grid_voltage": 1},
        {"time_s": 0.03, "command": "reset"},
        {"time_s": 0.031, "command": "start"},
    ]
    return scenario.changed(duration_s=0.04, events=[*scenario.events, *later]).changed(**changes)


@contextmanager
def serving(folder, listen="udp://:0", flags=(), **changes):
    """Yield the process of `hil firmware serve`, and its URL."""
    path = saved(sag(**changes), folder, "far-end")
    with started(*HIL, "firmware", "serve", path, "--listen", listen, *flags) as process:
        yield process, re.search(r"Listening on (\S+)", process.stdout.readline())[1]


def encode(kind, sequence, body=b""):
    content = struct.pack("<BH", kind, sequence) + body
    return b"\0" + cobs.encode(content + struct.pack("<I", zlib.crc32(content))) + b"\0"


def decode(wire):
    content = cobs.decode(wire.strip(b"\0"))
    assert struct.unpack("<I", content[-4:])[0] == zlib.crc32(content[:-4])
    return *struct.unpack("<BH", content[:3]), content[3:-4]


@contextmanager
def scripted(duties, version=1, sizes=(0, 0, 0), more=b""):
    """Yield a URL, and the frames heard there. `duties(n, sample)` gives a body, or None."""
    heard, over = [], threading.Event()

    def serve():
        first = 0
        while not over.is_set():
            try:
                wire, peer = port.recvfrom(2048)
            except TimeoutError:
                continue
            heard.append(decode(wire))
            kind, sequence, body = heard[-1]
            if kind == 1:
                answer = (
                    struct.pack("<6I", version, *struct.unpack("<4I", body)[1:3], *sizes) + more
                )
            elif kind == 2:
                answer, first = b"", sequence + 1
            else:
                answer = duties((sequence - first) % 65536, body) if kind == 3 else None
            if answer is not None:
                port.sendto(encode(kind | 0x80, sequence, answer), peer)

    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(0.05)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"udp://127.0.0.1:{port.getsockname()[1]}", heard
        finally:
            over.set()
            thread.join()


def output(duty=0.5, gates=0, mode=0):
    return struct.pack("<3f4I3f", duty, duty, duty, gates, mode, 0, 0, 0, 0, 1)
