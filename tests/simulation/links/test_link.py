import errno
import json
import os
import random
import socket
import struct
import threading

import numpy as np
import pytest
import serial

import hil
from c_kernels._native import ffi, lib
from controller import Fault, Inverter, Mode
from controller.configure import firmware_settings
from tests.simulation.links.far_ends import (
    PATIENT,
    decode,
    encode,
    output,
    sag_and_trip,
    scripted,
    serving,
)
from tests.support.scenarios import same_bits, saved, steady
from tests.support.tools import HIL, cli, started, until
from tests.support.wire import Wire

STOPPED = {"state": "stopped"}


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_udp_gives_the_same_bits_through_a_sag_and_a_trip(plant, tmp_path):
    expected = hil.run(sag_and_trip(), plant=plant)
    assert [change.state for change in expected.transitions] == [
        "tripped",
        "stopped",
        "synchronising",
    ]
    with serving(tmp_path) as (_, url):
        for _ in range(2):
            linked = hil.run(sag_and_trip(), plant=plant, controller=f"{url}?{PATIENT}")
            assert same_bits(linked.trace, expected.trace)


def harm(kind, chance=0.03):
    dice = random.Random(1)

    def mangle(data, from_near):
        place = dice.randrange(len(data))
        harmed = {
            "dropped": data[:place] + data[place + 1 :],
            "flipped": data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :],
            "repeated": data + data[:place] + data,
            "noise": dice.randbytes(300) + data + b"\xff",
        }
        return harmed[kind] if dice.random() < chance else data

    return mangle


WIRES = {
    "clean": ({}, None),
    "dropped": ({"mangle": harm("dropped")}, "link_retries"),
    "flipped": ({"mangle": harm("flipped")}, "link_corrupt_frames"),
    "repeated": ({"mangle": harm("repeated")}, "link_corrupt_frames"),
    "noise": ({"mangle": harm("noise", 1)}, "link_corrupt_frames"),
    "echoed": ({"echo": True}, "link_echoes"),
    "batched": ({"batch_s": 0.016}, None),
}


@pytest.mark.parametrize("kind", WIRES)
def test_lock_step_gives_the_same_bits_over_any_wire(kind, tmp_path):
    options, counter = WIRES[kind]
    scenario = sag_and_trip(**{"duration_s": 0.003, "events": []} if kind == "batched" else {})
    with Wire(**options) as wire, serving(tmp_path, f"serial://{wire.far}"):
        result = hil.run(scenario, controller=f"serial://{wire.near}?baud=921600&{PATIENT}")
    assert same_bits(result.trace, hil.run(scenario).trace)
    assert counter is None or result.figures[counter] > 0


@pytest.mark.parametrize("end", ["restarts", "dies", "is unplugged"])
def test_a_far_end_that_goes_ends_the_run_with_status_3_and_keeps_the_trace(end, tmp_path):
    out, path = tmp_path / "out", saved(steady(duration_s=3600), tmp_path)
    with Wire() as wire, serving(tmp_path, f"serial://{wire.far}") as (far_end, _):
        url = f"serial://{wire.near}?timeout_s={2 if end == 'dies' else 100}&watchdog_s=600"
        with started(*HIL, "run", path, "--controller", url, "--out", out) as bench:
            until(
                lambda: (out / "trace.npy").exists() and (out / "trace.npy").stat().st_size > 50_000
            )
            far_end.kill()
            far_end.wait()
            if end == "is unplugged":
                wire.unplug()
            with serving(tmp_path, f"serial://{wire.far}" if end == "restarts" else "udp://:0"):
                message = bench.communicate()[1]
    cause = {"restarts": "restarted", "dies": "stopped answering", "is unplugged": "port failed"}[
        end
    ]
    assert bench.returncode == 3 and cause in message
    kept = hil.open_run(out)
    assert not kept.complete and len(kept.trace) > 100 and cause in kept.reasons[0]


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        ({}, "nothing answered"),
        ({"echo": True}, "own frames came back"),
        ({"mangle": lambda data, _: data[::2]}, "nothing answered"),
    ],
)
def test_no_far_end_is_explained(wire, cause):
    with Wire(**wire) as cable, pytest.raises(hil.LinkError, match=cause):
        hil.run(steady(), controller=f"serial://{cable.near}?timeout_s=1")


def test_the_handshake_checks_rate_version_and_firmware(tmp_path):
    with (
        serving(tmp_path, controller={"sample_rate_hz": 20_000}) as (_, url),
        pytest.raises(hil.LinkError, match="20000 Hz, and the scenario at 10000"),
    ):
        hil.run(steady(), controller=f"{url}?{PATIENT}")
    for options, cause in (
        ({"version": 2}, "version 2"),
        ({"sizes": (9, 4, 4)}, "another release"),
    ):
        with scripted(None, **options) as (url, _), pytest.raises(hil.LinkError, match=cause):
            hil.run(steady(), controller=f"{url}?{PATIENT}")


def test_a_far_end_with_its_own_controller_is_started_and_must_run():
    with scripted(lambda n, sample: output()) as (url, heard):
        result = hil.run(steady(run_in_s=0.5, duration_s=0.01), controller=f"{url}?{PATIENT}")
    first = struct.unpack("<12fI", next(body for kind, _, body in heard if kind == 3))
    assert first[9:] == pytest.approx((400 / 208 / np.sqrt(2 / 3), 0.5, 0.1, 1))
    assert "was not running" in result.reasons[0]


def test_a_duty_that_is_no_number_is_never_applied():
    with scripted(lambda n, sample: output(np.nan if n == 50 else 0.5)) as (url, _):
        result = hil.run(steady(initial=STOPPED), controller=f"{url}?{PATIENT}")
    assert "not a valid number" in result.reasons[0] and len(result.trace) == 50


@pytest.mark.parametrize("sizes", [(1, 464, 188), (2, 516, 232)])
def test_a_board_with_an_older_layout_gets_no_sample_and_must_be_exported_again(sizes):
    with (
        scripted(lambda n, sample: output(gates=1, mode=3), sizes=sizes) as (url, heard),
        pytest.raises(hil.LinkError, match="Export it again"),
    ):
        hil.run(steady(duration_s=0.001), controller=f"{url}?{PATIENT}")
    assert not {2, 3} & {kind for kind, _, _ in heard}


def test_in_real_time_late_answers_hold_the_duties_and_then_open_the_gates():
    sizes = (lib.DVOC_LAYOUT, ffi.sizeof("dvoc_settings"), ffi.sizeof("dvoc_state"))
    with scripted(lambda n, sample: None, sizes=sizes) as (url, heard):
        with pytest.raises(hil.LinkError, match="6 answers in a row were late") as caught:
            hil.run(steady(), controller=f"{url}?max_late=5&{PATIENT}", realtime=True)
        until(lambda: heard[-1][0] == 4)
    result = caught.value.result
    assert list(result.trace["state"]) == [Mode.RUNNING] * 5 + [Mode.TRIPPED]
    assert np.ptp(result.trace["duty_a"]) == 0 and result.trace["duty_a"][0] > 0.8
    assert result.figures["link_late_replies"] == 6 and not result.complete


@pytest.mark.parametrize("priority", [None, 1])
def test_in_real_time_the_far_ends_duties_are_applied(priority, tmp_path):
    """Which answers come in time is the machine's affair; each is either applied or counted."""
    scenario = steady(duration_s=2, controller={"sample_rate_hz": 1000}, initial=STOPPED)
    scenario = scenario.changed(events=[{"time_s": 0.1, "dc_voltage_v": 600}])
    with serving(tmp_path, controller={"sample_rate_hz": 1000}) as (_, url):
        controller = f"{url}?max_late=9999&{PATIENT}"
        result = hil.run(
            scenario,
            controller=controller,
            realtime=hil.Realtime(priority=priority, max_late_s=1e6),
        )
    unaware = np.sum(result.trace.between(0.1, 2)["fault"] != Fault.DC_OVER_VOLTAGE)
    assert result.complete and unaware <= result.figures["link_late_replies"]


@pytest.mark.parametrize("priority", [None, 1])
def test_an_answer_after_its_window_is_late_on_a_shared_core(priority, tmp_path):
    """There the answer may be waiting when the bench first looks. No round trip takes 100 ns."""
    scenario = steady(duration_s=0.01, controller={"delay_samples": 0.001}, initial=STOPPED)
    core = min(os.sched_getaffinity(0))
    flags = ["--core", core, *(["--priority", priority] if priority else [])]
    with serving(tmp_path, flags=flags) as (_, url):
        options = hil.Realtime(priority=priority, core=core, max_late_s=1e6)
        result = hil.run(scenario, controller=f"{url}?max_late=9999&{PATIENT}", realtime=options)
    assert result.figures["link_late_replies"] == result.timing.steps >= 100


def test_the_watchdog_drops_the_gates_when_samples_stop(tmp_path):
    state = ffi.new("dvoc_state *", {"supervisor": {"mode": Mode.RUNNING}})
    settings = ffi.new("dvoc_settings *", firmware_settings(Inverter()))
    sample = struct.pack("<12fI", 1, -0.5, -0.5, *[0] * 6, 2.35, 0, 0, 0)
    with serving(tmp_path) as (process, url), socket.socket(type=socket.SOCK_DGRAM) as port:
        port.connect(("127.0.0.1", int(url.rpartition(":")[2])))

        def ask(*frame):
            port.send(encode(*frame))
            return decode(port.recv(2048))[2]

        ask(1, 1, struct.pack("<4I", 1, 7, 10_000, 20))
        ask(2, 2, ffi.buffer(settings)[:] + ffi.buffer(state)[:])
        assert struct.unpack("<3I", ask(3, 3, sample)[12:24]) == (1, Mode.RUNNING, 0)
        assert any("Watchdog" in line for line in process.stdout)
        assert struct.unpack("<3I", ask(3, 4, sample)[12:24]) == (0, Mode.TRIPPED, Fault.WATCHDOG)


def test_a_waiting_far_end_wakes_for_its_watchdog():
    an_hour_ns = 3600 * 10**9
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        silent.setblocking(False)
        far_end = ffi.new("loop_far_end *", {"port": {"fd": silent.fileno(), "datagrams": 1}})
        lib.loop_far_end_init(far_end, 10_000)
        server, heard_ms = far_end.server, lib.loop_now_ns() // 10**6
        server.phase, server.heard_ms = lib.LINK_RUNNING, heard_ms % 2**32
        server.hello.watchdog_ms = 20
        turn = threading.Thread(
            target=lib.loop_far_end_serve, args=(far_end, an_hour_ns), daemon=True
        )
        turn.start()
        turn.join()  # pytest's time-out can break a join, but not a call into C
    assert server.phase == lib.LINK_TIMED_OUT
    assert lib.loop_now_ns() // 10**6 > heard_ms + 20


def test_a_baud_rate_too_low_for_real_time_is_refused_up_front(tmp_path):
    url = f"serial://{tmp_path}/none?baud=3000000"
    done = cli("run", saved(steady(), tmp_path), "--realtime", "--controller", url, cwd=tmp_path)
    assert done.returncode == 2 and "at least 11200000 baud" in done.stderr


def test_a_missing_or_busy_port_says_what_to_do(tmp_path):
    path = saved(steady(), tmp_path)
    done = cli("run", path, "--controller", f"serial://{tmp_path}/none", "--json", cwd=tmp_path)
    assert done.returncode == 3 and not (tmp_path / "runs").exists()
    assert "no such port" in done.stderr and "Ports found" in json.loads(done.stdout)["error"]
    with (
        Wire() as wire,
        serial.Serial(wire.near, exclusive=True),
        pytest.raises(hil.LinkError, match="another program"),
    ):
        hil.run(path, controller=f"serial://{wire.near}")


def test_no_permission_says_what_to_do(monkeypatch):
    def refuse(*_, **__):  # root, as in CI, may open any file
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(hil.LinkError, match=r"dialout.*Ports found"):
        hil.run(steady(), controller="serial://port")


@pytest.mark.parametrize(
    "url", ["udp://:x", "udp://", "tcp://:1", "serial://", "serial://p?bad=1", "serial://p?baud=x"]
)
def test_a_bad_url_is_bad_input(url):
    with pytest.raises(hil.InputError, match=r"address|baud"):
        hil.run(steady(), controller=url)
