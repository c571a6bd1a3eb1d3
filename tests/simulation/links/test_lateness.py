"""An answer is late by when it arrived, whenever the bench wakes."""

import os
import select
import signal
import socket
import struct
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from c_kernels._native import ffi, lib
from tests.simulation.links.far_ends import encode, output
from tests.support.tools import PATIENCE_S, ROOT, started, until
from tests.support.wire import Wire

DUTIES = 0x83
SO_TIMESTAMP = 29  # of Linux; Python has no name for it


def late_answers(descriptor, datagrams, window_ns, before=lambda sequence: None, samples=1):
    """Take samples in real time over an open port, and return how many answers were late."""
    port = {"fd": descriptor, "datagrams": datagrams}
    link = ffi.new("loop_link *", {"port": port, "window_ns": window_ns, "max_late": samples})
    link.input_bytes, link.output_bytes = ffi.sizeof("dvoc_input"), len(output())
    lib.loop_port_stamp_arrivals(ffi.addressof(link, "port"))
    controller = lib.loop_link_controller(link)
    for sequence in range(1, samples + 1):
        before(sequence)
        controller.step(link, ffi.new("dvoc_input *"), ffi.new("dvoc_output *"))
    return link.late


def ends(kind, stack):
    """Return the descriptors of the bench's end and of the far end."""
    if kind == "serial":
        wire = stack.enter_context(Wire())
        opened = [
            os.open(x, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY) for x in (wire.near, wire.far)
        ]
        for descriptor in opened:
            stack.callback(os.close, descriptor)
        return opened
    pair = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
    for end in pair:
        end.bind(("127.0.0.1", 0))
        end.setblocking(False)
    for end, other in (pair, pair[::-1]):
        end.connect(other.getsockname())
    return [end.fileno() for end in pair]


def have_the_kernel_stamp(stack):
    """It begins some time after a socket asks. Until then, a stamp is the time of reading."""
    probe = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    probe.bind(("127.0.0.1", 0))
    probe.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)

    def stamped_on_arrival():
        probe.sendto(b"?", probe.getsockname())
        time.sleep(0.002)
        read_s, (_, ((_, _, stamp),), _, _) = time.time(), probe.recvmsg(1, 64)
        seconds, microseconds = struct.unpack("ll", stamp)
        return seconds + microseconds / 1e6 < read_s - 0.001

    until(stamped_on_arrival)


@pytest.mark.parametrize(("kind", "late"), [("udp", 0), ("serial", 5)])
def test_an_answer_that_waited_for_the_bench_is_in_time_if_a_stamp_proves_it(kind, late):
    """Each answer is there before its window of 1 ns, and the bench looks after it."""

    def answer(sequence):
        os.write(far, encode(DUTIES, sequence, output()))
        assert select.select([near], [], [], PATIENCE_S)[0]
        time.sleep(0.001)

    with ExitStack() as stack:
        near, far = ends(kind, stack)
        have_the_kernel_stamp(stack)
        assert late_answers(near, kind == "udp", 1, answer, samples=5) == late


@pytest.mark.parametrize("kind", ["udp", "serial"])
def test_an_answer_after_its_window_is_late_though_the_bench_slept_through_both(kind):
    window_s = 0.5
    with ExitStack() as stack:
        near, far = ends(kind, stack)
        script = (
            f"from {__name__} import *; print(late_answers({near}, {kind == 'udp'}, 5 * 10**8))"
        )
        bench = stack.enter_context(
            started(sys.executable, "-c", script, pass_fds=[near], cwd=ROOT)
        )
        assert select.select([far], [], [], PATIENCE_S)[0]
        until(lambda: Path(f"/proc/{bench.pid}/stat").read_text().split()[2] in "SZ")
        bench.send_signal(signal.SIGSTOP)
        time.sleep(window_s + 0.1)
        os.write(far, encode(DUTIES, 1, output()))
        assert select.select([near], [], [], PATIENCE_S)[0]
        bench.send_signal(signal.SIGCONT)
        assert bench.communicate()[0] == "1\n"
