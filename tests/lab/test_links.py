"""Devices that are slow, busy or silent, and links that need more than a port."""

import itertools
import socket
import termios
import time

import numpy as np
import pytest
import serial
from pytest import approx

import hil
from tests.lab.devices import MAP, emulated
from tests.lab.procedures import connected, written
from tests.lab.third_party import SILENCE, Inverter, Memory, both_links, served
from tests.support.tools import until

# The time-outs that these tests wait for are short, and a loaded machine may miss a good reply.
QUICK = "timeout_s=0.1&retries=8"


def test_rtu_over_tcp_works_with_the_option_that_the_message_names():
    with served(Inverter(), "rtu-over-tcp", "timeout_s=0.05") as url:
        with pytest.raises(hil.LinkError, match=r"needs \?framer=rtu"):
            hil.Device(url)
        with hil.Device(f"{url}&framer=rtu&timeout_s=30") as device:
            device.set(p_ref=0.3)
            assert device.measure()["p"] == 0.3


def test_the_emulated_device_serves_rtu_over_tcp(tmp_path):
    with (
        emulated(tmp_path, None, "tcp://:0?framer=rtu") as ours,
        hil.Device(f"{ours.url}?framer=rtu&timeout_s=30") as device,
    ):
        assert device.read("WSet") == {"WSet": 750}


@pytest.mark.parametrize("options", [QUICK, "timeout_s=30&retries=0&connect_pause_s=0.3"])
def test_a_device_that_ignores_a_new_connection(options):
    inverter, opened = Inverter(), time.monotonic()
    # With the option, the time counts from before the client connects, whatever the load.
    since = (lambda: inverter.server.opened) if options == QUICK else (lambda: opened)
    inverter.quirk = lambda request: SILENCE if time.monotonic() < since() + 0.3 else None
    with connected(inverter, "tcp", options) as device:
        assert device.measure()["p"] == 0.5


@both_links
@pytest.mark.parametrize("options", [QUICK, "timeout_s=30&request_pause_s=0.03"])
def test_a_device_that_needs_a_rest_between_requests(link, options):
    inverter, answered, ignored = Inverter(), [0.0], []

    def rest(request):
        if time.monotonic() < answered[-1] + 0.03:
            ignored.append(request)
            return SILENCE
        answered.append(time.monotonic())
        return None

    inverter.quirk = rest
    with connected(inverter, link, options) as device:
        assert [device.measure()["p"] for _ in range(3)] == [0.5] * 3
        until(lambda: device.measure() and device.registers.client.pause_s)
        del ignored[:]
        result = hil.log_device(device, duration_s=0.2, rate_hz=50)
    assert not ignored and "request_pause_s=" in result.notes[0] and "--rate-hz" in result.notes[0]


@both_links
@pytest.mark.parametrize("layout", [{"base": 50000}, {"base": 0}, {"end_marker": False}])
def test_a_device_that_meets_an_unknown_address_with_silence(link, layout):
    inverter = Inverter(**layout)
    inverter.quirk = lambda request: None if request.address in inverter.words else SILENCE
    with connected(inverter, link, "timeout_s=0.25") as device:
        assert device.read("OpCtl") == {"OpCtl": 1} and device.measure()["p"] == 0.5


def test_a_device_that_hangs_up_on_an_idle_connection_costs_no_retry():
    inverter = Inverter()
    with connected(inverter, "tcp", "timeout_s=30&retries=0") as device:
        inverter.server.hang_up()
        assert device.measure()["p"] == 0.5


@both_links
def test_one_exception_is_a_gap_in_the_log(link):
    inverter, count = Inverter(), itertools.count()
    with connected(inverter, link) as device:
        inverter.quirk = lambda request: request.exception(4) if next(count) == 0 else None
        result = hil.log_device(device, duration_s=1, rate_hz=5)
    assert result.passed and np.isnan(result.trace["p"][0]) and result.trace["p"][-1] == 0.5


@both_links
def test_a_map_with_a_wrong_address_ends_the_log_at_once(link):
    with connected(Memory(), link, map=MAP) as device, pytest.raises(hil.LinkError) as caught:
        hil.log_device(device, duration_s=600, max_gap_s=600)
    assert "illegal address" in str(caught.value)


@both_links
@pytest.mark.parametrize("reply", ["acknowledgement", "exception 5"])
def test_a_write_that_shows_later_is_polled_until_it_does(link, reply, monkeypatch):
    monkeypatch.setattr("hil.lab.client.registers.WRITE_PATIENCE_S", 30 if reply[0] == "a" else 0)
    inverter, pending = Inverter(), []

    def later(request):
        pending.append(request)
        if request.words:
            del pending[:-1]
            return request.exception(5) if reply == "exception 5" else request.acknowledgement()
        if len(pending) == 5 and pending[0].words:
            inverter.obey(pending[0])
        return None

    inverter.quirk = later
    with connected(inverter, link) as device:
        device.set(p_ref=0.3)
    assert inverter["701.W"] == 3000 and written(inverter, "704.WSet") == [3000]


@both_links
def test_a_device_that_is_busy_after_each_write(link, monkeypatch):
    monkeypatch.setattr("hil.lab.modbus.client.BUSY_PATIENCE_S", 30)
    inverter, busy_until = Inverter(), [0.0]

    def busy(request):
        if time.monotonic() < busy_until[0]:
            return request.exception(6)
        if request.words:
            busy_until[0] = time.monotonic() + 0.05
        return None

    inverter.quirk = busy
    with connected(inverter, link) as device:
        device.set(p_ref=0.3, q_ref=-0.2)
        assert [device.measure()[key] for key in "pq"] == approx([0.3, -0.2])
        device.stop()
    assert not inverter.running


@pytest.mark.parametrize("link", ["rtu", "rtu-over-tcp", "tcp"])
def test_nothing_is_broadcast(link, tmp_path):
    (tmp_path / "map.toml").write_text(MAP.read_text().replace("state = {", "other = {"))
    gateway = Memory()
    gateway.quirk = lambda request: SILENCE
    options = "unit=0&timeout_s=0.05" + ("&framer=rtu" if link == "rtu-over-tcp" else "")
    with (
        pytest.raises(hil.BenchError, match="unit=0 is the broadcast address"),
        connected(gateway, link, options, tmp_path / "map.toml") as device,
    ):
        device.command("start")
    assert not gateway.writes


def test_a_tcp_device_that_answers_as_unit_0_can_be_driven():
    inverter = Inverter()
    with connected(inverter, "tcp", "unit=0&timeout_s=30") as device:
        device.stop()
    assert not inverter.running


def test_a_silent_serial_device_brings_up_even_parity():
    with (
        served(Inverter(), "rtu", "unit=9&timeout_s=0.02") as url,
        pytest.raises(hil.LinkError, match=r"even parity, which is \?parity=e"),
    ):
        hil.Device(url)


def test_a_port_that_rejects_the_parity_is_explained(monkeypatch):
    def reject(*arguments):
        raise termios.error(22, "Invalid argument")

    with served(Inverter(), "rtu", "parity=e") as url:
        monkeypatch.setattr(termios, "tcsetattr", reject)  # some kernels' terminals take any
        with pytest.raises(hil.LinkError, match=r"does not take .*parity=e"):
            hil.Device(url)


@pytest.mark.parametrize(("direction", "sending"), [("rts", True), ("rts-low", False)])
def test_the_transmitter_is_on_from_the_first_bit_to_the_last(direction, sending, monkeypatch):
    """A pseudo-terminal has no RTS line, so the calls to the port stand in for it."""
    calls, write = [], serial.Serial.write
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda port: calls.append(port.rts))
    monkeypatch.setattr(serial.Serial, "flush", lambda port: calls.append("drained"))
    monkeypatch.setattr(serial.Serial, "write", lambda *x: (calls.append("sent"), write(*x))[1])
    with connected(Inverter(), "rtu", f"timeout_s=30&direction={direction}") as device:
        del calls[:]
        assert device.read("W") == {"W": 5000}
    assert calls == [sending, "sent", "drained", not sending]


@pytest.mark.parametrize("direction", ["rts", "driver"])
def test_a_port_without_direction_control_is_explained(direction):
    with (
        served(Inverter(), "rtu", f"direction={direction}") as url,
        pytest.raises(hil.LinkError, match=f"does not take direction={direction}"),
    ):
        hil.Device(url)


def test_a_port_that_is_closed_is_told_from_a_silent_device():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(hil.LinkError, match="takes no connection"):
            hil.Device(f"tcp://127.0.0.1:{closed.getsockname()[1]}")
