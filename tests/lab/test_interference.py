"""What the bench did not command ends a procedure, and what it wrote is put back."""

import itertools
import signal
import time

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hil
from tests.lab.procedures import STEP, carry_out, connected, once, reads, written
from tests.lab.third_party import SILENCE, VAR_TIMER, W_TIMER, Inverter, both_links, older, served
from tests.support.scenarios import saved
from tests.support.tools import HIL, cli, started, until

pytestmark = pytest.mark.usefixtures("unhurried")
CYCLE = STEP.changed(
    duration_s=1,
    events=[
        {"time_s": 0, "command": "stop"},
        {"time_s": 0.05, "command": "start"},
        {"time_s": 0.1, "q_ref": 0.1},
        {"time_s": 0.15, "command": "stop"},
        {"time_s": 0.2, "command": "start"},
        {"time_s": 0.25, "p_ref": 0.6},
    ],
)
# The same, with so long after its first start that a bench which is held up is not yet stopping.
SLOW_CYCLE = CYCLE.changed(
    duration_s=31,
    events=[
        x.model_copy(update={"time_s": x.time_s + 30 * (x.time_s > 0.05)}) for x in CYCLE.events
    ],
)
# What may happen to a running inverter, and what the report then says.
UNCOMMANDED = {
    "stop": (lambda x: x.other_client_writes("715.OpCtl", 0), "715.OpCtl from 1 to 0"),
    "permit": (lambda x: x.other_client_writes("703.ES", 0), "703.ES from 1 to 0"),
    "set point": (lambda x: x.other_client_writes("704.WSet", 9000), "Another writer changed"),
    "vars": (lambda x: x.other_client_writes("704.VarSet", 300), "to 300 Var"),
    "disabled": (lambda x: x.other_client_writes("704.WSetEna", 0), "704.WSetEna from 1 to 0"),
    "percent": (lambda x: x.other_client_writes("704.WSetMod", 0), "704.WSetMod from 1 to 0"),
    "derated": (lambda x: x.other_client_writes("702.WMax", 7000), "702.WMax from 10000 to 7000"),
    "disconnected": (lambda x: x.update({"701.ConnSt": 0}), "701.ConnSt shows a stop"),
    "a limit appears": (
        lambda x: x.update({"704.WMaxLimPct": 5, "704.WMaxLimPctEna": 1, "704.WMaxLimPct_SF": 0}),
        "p_ref from 0.2 to 0.05 pu",
    ),
    "trip": (lambda x: x.become(6), "has tripped"),
    "own stop": (lambda x: x.become(0), "is stopped when it should have been running"),
    "shutting down": (lambda x: x.become(5), "is shutting down when"),
    "restart": (lambda x: x.become(2), "is starting when it should have been running"),
    "unknown state": (lambda x: x.become(40), "does not know"),
}


@both_links
@pytest.mark.parametrize("what", UNCOMMANDED)
def test_what_the_bench_did_not_command_ends_it_and_nothing_starts_again(link, what):
    inverter, (happen, said) = Inverter({"702.WMax": 10000}), UNCOMMANDED[what]
    looks = iter([False, False, True])  # it is seen running after its start, and then this happens
    once(inverter, lambda: inverter.starts == 1 and next(looks), lambda: happen(inverter))
    with connected(inverter, link) as device:
        result = carry_out(device, SLOW_CYCLE)
    assert not result.passed and not result.complete and said in result.reasons[0]
    assert result.findings[-1].kind in (
        ["trip"] if what == "trip" else ["other_writer", "uncommanded"]
    )
    assert inverter.starts == 1 and not inverter.running and inverter["715.OpCtl"] == 0
    assert inverter["704.WSet"] == 5000 and 6000 not in written(inverter, "704.WSet")


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["stop", "permit", "set point", "disabled", "trip"]), st.integers(0, 50))
def test_it_holds_between_any_two_requests(monkeypatch, what, moment):
    """Only a change that comes between the bench's last read and its own write could be hidden."""
    monkeypatch.setattr("hil.lab.client.registers.WRITE_PATIENCE_S", 0.1)
    inverter, count, starts = Inverter(), itertools.count(), []

    def interfere(request):
        due = inverter.writes and next(count) >= moment and not request.words
        if due and inverter.running and not starts:
            starts.append(inverter.starts)
            UNCOMMANDED[what][0](inverter)

    inverter.quirk = interfere
    with connected(inverter) as device:
        try:
            result = carry_out(device, CYCLE.changed(duration_s=20))
        except hil.LinkError as error:  # the write that was overwritten does not read back
            result = error.result
    assert not result.passed and [inverter.starts] == starts and not inverter.running


@both_links
def test_a_device_that_starts_by_itself_is_stopped(link):
    inverter, looks = Inverter(), iter([False, True])
    once(inverter, lambda: not inverter.running and next(looks), lambda: inverter.become(3))
    with connected(inverter, link) as device:
        result = carry_out(device, CYCLE)
    assert "is running when it should have been stopped" in result.reasons[0]
    assert not inverter.starts and not inverter.running


@both_links
def test_a_set_point_that_is_mirrored_in_percent_is_no_other_writer(link):
    inverter = Inverter({"704.WSetPct": 500})
    inverter.quirk = lambda request: inverter.update({"704.WSetPct": inverter["704.WSet"] // 10})
    with connected(inverter, link) as device:
        assert carry_out(device).passed


@both_links
def test_a_moment_of_not_available_hides_no_other_writer(link):
    inverter, values = Inverter(), iter([None, 9000])

    def blink(request):
        if reads(inverter, request, "701.InvSt") and inverter.writes:
            inverter["704.WSet"] = next(values, inverter["704.WSet"])

    inverter.quirk = blink
    with connected(inverter, link) as device:
        assert "704.WSet from 2000 to 9000 W" in carry_out(device).reasons[0]


@both_links
def test_another_writer_on_an_older_device(link):
    inverter = Inverter(models=older(113))
    once(inverter, lambda: inverter.writes, lambda: inverter.update({"123.WMaxLim_Ena": 0}))
    with connected(inverter, link) as device:
        assert "123.WMaxLim_Ena from 1 to 0" in carry_out(device).reasons[0]


@both_links
def test_a_start_that_gets_no_reply_is_not_repeated_over_somebodys_stop(link, monkeypatch):
    monkeypatch.setattr("hil.lab.client.registers.WRITE_PATIENCE_S", 0.1)
    inverter = Inverter({"715.OpCtl": 0})
    inverter.become(0)

    def started_stopped_and_unheard(request):
        return SILENCE if request.name == "715.OpCtl" and request.words == (1,) else None

    inverter.quirk = started_stopped_and_unheard
    with (
        connected(inverter, link, "timeout_s=0.2&retries=20") as device,
        pytest.raises(hil.LinkError, match="OpCtl was set to 1, but reads 0"),
    ):
        carry_out(device)
    assert inverter.starts == 1


@both_links
def test_a_start_that_never_takes_effect_fails_whatever_the_checks(link):
    inverter, events = Inverter(), [{"time_s": 0, "command": "start"}]
    once(inverter, lambda: not inverter.running, lambda: setattr(inverter, "obeys", False))
    with connected(inverter, link) as device:
        cold = STEP.changed(duration_s=0.6, initial={"state": "stopped"}, events=events)
        assert "still not running" in carry_out(device, cold).reasons[0]


@both_links
def test_a_trip_that_a_check_expects_passes_and_is_followed_by_a_stop(link):
    inverter = Inverter()
    once(inverter, lambda: inverter["704.WSet"] == 6000, lambda: inverter.become(6))
    later = [{"time_s": 0.3, "command": "reset"}, {"time_s": 0.4, "command": "start"}]
    scenario = STEP.changed(
        duration_s=0.5,
        events=[{"time_s": 0, "p_ref": 0.6}, *later],
        checks=[{"kind": "trip", "max": 0.45}],
    )
    with connected(inverter, link) as device:
        result = carry_out(device, scenario)
    assert result.passed, result.reasons
    commands = [(x.name, *x.words) for x in inverter.writes if x.name.startswith("715")]
    assert commands[0] == ("715.OpCtl", 0) and inverter.starts == 1


@both_links
def test_a_suspended_bench_fails_even_if_all_looks_well_afterwards(link, tmp_path):
    inverter, file = Inverter(), saved(STEP.changed(duration_s=60, events=[]), tmp_path)
    options = ["--watchdog-s", 1, "--rate-hz", 2, "--out", tmp_path / "out"]
    with served(inverter, link) as url, started(*HIL, "lab", "run", file, url, *options) as bench:
        until(lambda: inverter["704.WSet"] == 2000)
        bench.send_signal(signal.SIGSTOP)
        time.sleep(1.5)  # the length of the gap
        bench.send_signal(signal.SIGCONT)
        printed = bench.communicate()[0]
    assert bench.returncode == 1 and "did not see the device's state" in printed
    assert not inverter.running


@both_links
def test_afterwards_each_point_is_as_it_was_found(link):
    disabled = {"704.WSetEna": 0, "704.WSetMod": 0, "704.WSetPct": 900, "704.VarSetEna": 0}
    inverter = Inverter(disabled | W_TIMER | VAR_TIMER | {"715.ControllerHb": 0})
    found = inverter.settings()
    with connected(inverter, link) as device:
        result = carry_out(device)
    assert result.passed and inverter.settings() == found and not inverter.running
    assert written(inverter, "704.WSetEna") == [1, 0] and "goes to zero power" in result.notes[1]


@both_links
def test_a_point_that_cannot_be_put_back_fails_the_procedure_and_is_named(link):
    inverter = Inverter()
    inverter.quirk = lambda request: request.exception(3) if request.words == (0, 5000) else None
    with connected(inverter, link) as device:
        (reason,) = carry_out(device).reasons
    assert "could not put back 704.WSet = 5000" in reason and inverter["704.VarSet"] == 1000


TIME_OUTS = {
    "Active power is unguarded": VAR_TIMER,
    "Reactive power is unguarded": W_TIMER,
    "it goes to zero power": W_TIMER | {"704.VarSet": None},
    "armed no time-out": {"715.ControllerHb": 0},
    "no time-out that the bench could arm": W_TIMER | {"704.WSetRvrt": None},
}


@both_links
@pytest.mark.parametrize("said", TIME_OUTS)
def test_only_the_time_outs_that_were_armed_are_claimed(link, said):
    with connected(Inverter(TIME_OUTS[said]), link) as device, hil.Guard(device) as guard:
        pass
    assert said in guard.notes[0]


@both_links
@pytest.mark.parametrize("fault", ["refused", "dropped", "disabled"])
def test_a_timer_that_does_not_run_is_not_claimed(link, fault, monkeypatch):
    monkeypatch.setattr("hil.lab.client.registers.WRITE_PATIENCE_S", 0)
    inverter = Inverter(W_TIMER | {"704.WSetEna": int(fault != "disabled")})

    def keep_the_timer(request):
        if request.words and request.name == "704.WSetRvrtTms" and fault != "disabled":
            return request.exception(2) if fault == "refused" else request.acknowledgement()
        return None

    inverter.quirk = keep_the_timer
    with connected(inverter, link) as device, hil.Guard(device) as guard:
        pass
    assert "would leave it running" in guard.notes[0] and guard.restored


@both_links
def test_feeding_a_timer_never_overwrites_another_writer(link):
    inverter = Inverter(W_TIMER)
    with connected(inverter, link) as device, hil.Guard(device, 1):
        until(lambda: written(inverter, "704.WSet"))

        def change_it(request):
            if reads(inverter, request, "704.WSet"):
                inverter["704.WSet"] = 0

        inverter.quirk, before = change_it, len(inverter.requests)
        until(lambda: sum(not x.words for x in inverter.requests[before:]) >= 3)
        assert inverter["704.WSet"] == 0 and not any(
            x.words for x in inverter.requests[before + 2 :]
        )
        inverter.quirk = lambda request: None


@both_links
def test_a_device_under_local_control_is_left_alone(link, tmp_path):
    inverter = Inverter({"715.LocRemCtl": 1})
    with connected(inverter, link) as device:
        attempts = (device.start, device.reset, lambda: device.set(p_ref=0))
        for attempt in (*attempts, lambda: carry_out(device, out=tmp_path / "out")):
            with pytest.raises(hil.InputError, match="under local control"):
                attempt()
    assert not inverter.writes and not (tmp_path / "out").exists()


@both_links
def test_a_second_bench_is_refused_and_disturbs_nothing(link, tmp_path):
    inverter, file = Inverter(), saved(STEP, tmp_path)
    with connected(inverter, link) as device, hil.Guard(device, 100):
        url = device.url.replace("127.0.0.1", "localhost")
        done = cli("lab", "run", file, url, "--out", tmp_path / "out")
        assert done.returncode == 3 and "another" in done.stderr and not (tmp_path / "out").exists()
        assert not inverter.writes and device.measure()["p"] == 0.5


def test_a_second_bench_may_read_and_stop_and_afterwards_drive():
    inverter = Inverter()
    with connected(inverter) as first, hil.Device(first.url) as second:
        with hil.Guard(first, 100):
            for attempt in (second.start, lambda: second.set(p_ref=0)):
                with pytest.raises(hil.LinkError, match="another bench on this computer"):
                    attempt()
            assert second.measure()["p"] == 0.5 and not inverter.writes
            second.stop()
        assert carry_out(second).passed


@both_links
@pytest.mark.parametrize("sign", ["715.ControllerHb", "704.WSetRvrtRem"])
def test_a_bench_on_another_computer_shows_by_what_it_feeds(link, sign, monkeypatch):
    monkeypatch.setattr("hil.lab.client.claim.LISTENING_S", 0.2)
    inverter = Inverter({"704.WSetRvrt": 0, "704.WSetEnaRvrt": 1, "704.WSetRvrtTms": 3, sign: 3})
    if sign == "715.ControllerHb":
        inverter.quirk = lambda request: inverter.update({sign: len(inverter.requests)})
    with connected(inverter, link) as device, pytest.raises(hil.LinkError, match=f"keeps {sign}"):
        carry_out(device)
    assert not inverter.writes
