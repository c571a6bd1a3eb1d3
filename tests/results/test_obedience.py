"""An inverter does what each command asks, in time, and keeps within its ratings."""

import pytest
from pytest import approx

import hil
from tests.results.test_gates import SURGE, TRIP, command
from tests.support.wrapped import grid_code, run_wrapped

STOPPED = {"state": "stopped"}
UNPROTECTED = "settings.protection.i_max = 100; settings.protection.sum_max = 0"


def deaf_to(word):
    return f"if (k > 1 && in.command == HIL_{word}) in.command = 0"


def late_by(word, seconds):
    return (
        f"static double due = 1e9; if (k > 1 && in.command == HIL_{word}) due = t + {seconds}, "
        f"in.command = 0; if (t >= due) due = 1e9, in.command = HIL_{word}"
    )


# The keys of the scenario, the bug, and the kind and the time of what is found.
DISOBEDIENCE = {
    "ignores a stop": ({"events": [command("stop", 1)]}, deaf_to("STOP"), "not_stopped", 1.1),
    "ignores a last stop": (
        {"events": [command("stop", 1.99)]},
        deaf_to("STOP"),
        "not_stopped",
        2.09,
    ),
    "stops late": ({"events": [command("stop", 1)]}, late_by("STOP", 0.2), "not_stopped", 1.1),
    "never starts": (
        {"initial": STOPPED, "events": [command("start", 1.9)]},
        deaf_to("START"),
        "not_started",
        1.9,
    ),
    "starts late": (
        {"initial": STOPPED, "duration_s": 5, "events": [command("start", 0.1)]},
        late_by("START", 3),
        "not_started",
        0.1,
    ),
    "has not started by the next stop": (
        {
            "initial": STOPPED,
            "duration_s": 4,
            "events": [command("start", 0.1), command("stop", 3)],
        },
        deaf_to("START"),
        "not_started",
        0.1,
    ),
    "ignores a reset": (
        {"events": [*SURGE, command("reset", 1)], "checks": TRIP},
        deaf_to("RESET"),
        "not_reset",
        1,
    ),
}


@pytest.mark.parametrize("case", DISOBEDIENCE)
def test_a_command_that_is_not_obeyed_fails_with_no_check(case):
    keys, bug, kind, time_s = DISOBEDIENCE[case]
    scenario = grid_code(**keys)
    assert run_wrapped(scenario).passed and hil.run(scenario).passed
    (found,) = run_wrapped(scenario, bug).findings
    assert (found.kind, found.inverter, found.time_s) == (kind, "main", approx(time_s))


def test_a_slow_stop_may_be_declared():
    scenario = grid_code(events=[command("stop", 1)], controller={"stop_time_s": 0.3})
    assert run_wrapped(scenario, late_by("STOP", 0.2)).passed
    patient = scenario.changed(controller={"stop_time_s": 50})
    (found,) = run_wrapped(patient, deaf_to("STOP")).findings
    assert (found.kind, found.time_s) == ("not_stopped", 51)


def test_an_inverter_that_is_reset_and_left_off_holds_no_run_out_up():
    events = [*SURGE, command("reset", 1.99999 - 1e-4)]
    scenario = grid_code(events=events, checks=TRIP, inverters=[{"name": "twin"}])
    assert hil.run(scenario).passed


@pytest.mark.parametrize(
    ("check", "passes"),
    [
        ({"signal": "gates", "max": 0}, True),
        ({"signal": "gates", "max": 1}, False),
        ({"signal": "gates", "max": 0, "to_s": 1}, False),
        ({"signal": "i_mag", "max": 0.01}, False),
    ],
)
def test_only_a_check_that_wants_the_gates_off_excuses_a_wait(check, passes):
    scenario = grid_code(
        initial={"state": "stopped", "grid_voltage": 0.85},
        controller={"enter_service": True},
        events=[command("start", 0.1)],
        checks=[check],
    )
    assert hil.run(scenario).passed == passes


def test_the_time_to_start_counts_from_when_the_bus_is_fit():
    scenario = grid_code(
        duration_s=6,
        initial={"state": "stopped", "grid_voltage": 0.85},
        controller={"enter_service": True},
        events=[command("start", 0.1), {"time_s": 5, "grid_voltage": 1}],
    )
    result = hil.run(scenario)
    assert result.passed and result.transitions[-1].time_s > 5


@pytest.mark.parametrize(("for_s", "fails"), [(0.002, False), (0.1, True)])
def test_a_current_may_not_stay_above_the_trip_level(for_s, fails):
    sag = [{"time_s": 0.2, "grid_voltage": 0.5}, {"time_s": 0.2 + for_s, "grid_voltage": 1}]
    result = run_wrapped(grid_code(events=sag, protection={"current_max": 1.0}), UNPROTECTED)
    assert result.trace["i_mag"].max() > 1.1
    assert [(x.kind, x.time_s) for x in result.findings] == [
        ("overload", approx(0.2, abs=0.005))
    ] * fails


def ceasing(resumes_after_s):
    """It stops inside while the voltage is high, and tells nobody."""
    return (
        "static int off; static double until; "
        "const float size = hypotf(in.e[0], (in.e[1] - in.e[2]) / sqrtf(3)); "
        "if (t > 0 && size > 1.11f) { "
        f"if (!off) in.command = HIL_STOP; off = 1; until = t + {resumes_after_s}; }} "
        "if (off && t > until) off = 0, in.command = HIL_START"
    )


def test_a_momentary_cessation_is_allowed_outside_the_band_and_must_end():
    swell = [{"time_s": 0.2, "grid_voltage": 1.19}, {"time_s": 1, "grid_voltage": 1}]
    result = run_wrapped(grid_code(events=swell), ceasing(0.05))
    assert result.passed and not result.trace.between(0.3, 1)["gates"].any()
    (found,) = run_wrapped(grid_code(events=swell), ceasing(0.6)).findings
    assert (found.kind, found.time_s) == ("not_resumed", approx(1.4, abs=0.02))
    assert run_wrapped(grid_code(events=swell[:1]), ceasing(0.05)).passed
