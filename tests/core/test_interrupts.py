"""Ctrl-C ends the work wherever it lands: it is not lost, and nothing is left hanging."""

import signal
import sys
from contextlib import suppress

import pytest

import hil
from controller import Mode
from hil.core import interrupts
from hil.lab.device.prototype import Prototype
from tests.lab.devices import MAP, PATIENT, SET_POINTS, MadeUp, plain_server
from tests.support.interrupting import (
    interrupt_everywhere,
    on_entering,
    signalling,
    with_a_lock_just_taken,
)
from tests.support.scenarios import saved, steady
from tests.support.tools import HIL, call, started, until

SHORT = steady(duration_s=0.05)
PROCEDURE = SET_POINTS.changed(duration_s=0.2, events=[], checks=[])


def test_a_paced_run():
    interrupt_everywhere(lambda: hil.run(SHORT, realtime=True), with_a_lock_just_taken)


@pytest.mark.parametrize("endless", [False, True])
def test_a_live_run(endless):
    def work():
        with hil.Live(SHORT, endless=endless) as live:
            assert live.running or not endless
            live.stop() if endless else live.wait()

    interrupt_everywhere(work, with_a_lock_just_taken)


@pytest.mark.slow
@pytest.mark.parametrize("where", [with_a_lock_just_taken, on_entering("Live.", "_serve")])
def test_the_emulated_device(where, monkeypatch):
    monkeypatch.setattr(Prototype, "tick", lambda self: self.live.stop())

    def work():
        with suppress(hil.BenchError):
            hil.serve_device(SHORT, "tcp://:0", dashboard=0, say=lambda text: None)

    interrupt_everywhere(work, where)


def test_a_suite(tmp_path):
    for name in "abc":
        saved(SHORT, tmp_path, name)
    interrupt_everywhere(lambda: hil.validate(tmp_path), with_a_lock_just_taken)


def test_a_sweep(tmp_path):
    options = {"grid": {"initial.p_ref": [0, 0.5]}, "jobs": 1, "overwrite": True}
    interrupt_everywhere(lambda: hil.sweep(SHORT, out=tmp_path, **options), with_a_lock_just_taken)


class Idle:
    def __init__(self, setup):
        pass

    def step(self, given, output):
        pass


def test_a_python_controller():
    stopped = SHORT.changed(initial={"state": "stopped"})
    interrupt_everywhere(
        lambda: hil.run(stopped, controller=Idle), on_entering("Interpreted._power_up.", "Idle.")
    )


@pytest.fixture
def prototype():
    inverter = MadeUp()
    with plain_server(inverter.device) as url, hil.Device(f"{url}?{PATIENT}", map=MAP) as device:
        yield inverter, device


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_procedure_stops_the_device_and_says_so(number, prototype):
    inverter, device = prototype

    def stopped(interrupt):
        assert not inverter.running
        assert interrupt.__notes__ == ["The device was stopped, and confirmed it."]

    interrupt_everywhere(
        lambda: hil.run_on_device(PROCEDURE, device, settle_s=0, watchdog_s=30),
        on_entering("Guard.__exit__", "Device.start", "Device.stop", "Poller.finish"),
        stopped,
        number,
    )


def test_nothing_is_started_after_ctrl_c(prototype):
    inverter, device = prototype

    def never_started(interrupt):
        assert (20, [0x0100]) not in inverter.writes

    interrupt_everywhere(
        lambda: hil.run_on_device(PROCEDURE, device, settle_s=0, watchdog_s=30),
        on_entering("Guard.__enter__", "Device.start"),
        never_started,
    )
    assert (20, [0x0100]) in inverter.writes and device.state() == Mode.STOPPED


def test_a_twin_signal_does_not_skip_a_guards_stop(prototype, monkeypatch):
    monkeypatch.setattr(interrupts, "INSISTING_S", 1e9)
    inverter, device = prototype

    with (
        signalling(on_entering("Guard.__exit__"), signal.SIGTERM),
        pytest.raises(KeyboardInterrupt),
        hil.Guard(device, 30),
    ):
        device.start()
        signal.raise_signal(signal.SIGTERM)
    assert not inverter.running


def test_a_stuck_block_yields_to_a_second_signal_but_not_to_a_twin(monkeypatch):
    reached = []
    with pytest.raises(KeyboardInterrupt), interrupts.deferred():
        for insisting_s in (1e9, 1e9, -1):
            monkeypatch.setattr(interrupts, "INSISTING_S", insisting_s)
            with interrupts.held_back():
                signal.raise_signal(signal.SIGINT)
                interrupts.let_in()
            reached.append("held")
            signal.raise_signal(signal.SIGINT)
            reached.append("deferred")
    assert reached == ["held", "deferred", "held", "deferred", "held"]


@pytest.mark.parametrize(("prefix", "hung_up"), [(["env"], True), (["nohup"], False)])
def test_a_closed_terminal_ends_a_log_unless_it_runs_under_nohup(prefix, hung_up, tmp_path):
    def rows():
        return len(hil.open_run(out).trace) if (out / "trace.npy").exists() else 0

    out = tmp_path / "out"
    with (
        plain_server(MadeUp().device) as url,
        started(*prefix, *HIL, "lab", "log", url, "--map", MAP, "--out", out) as bench,
    ):
        until(rows)
        bench.send_signal(signal.SIGHUP)
        if hung_up:
            assert bench.wait() == 0 and hil.open_run(out).complete
        else:
            before = rows()
            until(lambda: rows() > before + 10)
            assert bench.poll() is None


COMMANDS = """
import signal, time
from hil import cli

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

@cli.app.command()
def swallowed():
    Finalised()
    time.sleep(1e6)

@cli.app.command()
def disguised():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError from None

@cli.app.command()
def broken():
    raise ImportError

cli.main()
"""


@pytest.mark.parametrize("command", ["swallowed", "disguised"])
def test_an_interrupt_that_goes_astray_still_ends_the_command_quietly(command):
    done = call(sys.executable, "-c", COMMANDS, command)
    assert done.returncode == 130 and done.stderr == ""


def test_an_error_without_an_interrupt_is_not_hidden():
    done = call(sys.executable, "-c", COMMANDS, "broken")
    assert done.returncode == 1 and "ImportError" in done.stderr
