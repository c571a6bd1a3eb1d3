"""Trips that stay, and every command and fault in every state."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from controller.codes import Switch
from controller.start_up import sequence_s, worked_contactors
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared import causes
from hil.studies.suites.declared.causes import Cause
from hil.studies.suites.declared.regulation import promised_sag
from hil.studies.suites.declared.starting import HALF_LIVE, dead_bus, expect_soft_start
from hil.studies.suites.not_run import NotRun
from hil.studies.suites.script import AT_ONCE_S, Script, Test

LONG_WAIT_S = 65.0
LONGEST_WAIT_S = 310.0  # past the 300 s after which a unit may enter service by itself
STOP_S = 0.002


def _sync_timeout(declared: Declaration) -> Cause:
    timeout_s = declared.inverter.controller.sync_timeout_s

    def begin(script: Script) -> None:
        script.command("stop")
        script.wait(0.1)
        script.do(grid_voltage=HALF_LIVE, ramp_s=0.05)
        script.wait(0.2)
        script.command("start")

    return Cause(
        begin,
        lambda s: s.do(grid_voltage=1.0, ramp_s=0.02),
        "sync_timeout",
        timeout_s + sequence_s(declared.inverter) + 0.05,
        0.9 * timeout_s,
    )


def stays_off(
    declared: Declaration, cause: Callable[[Declaration], Cause], wait_s: float
) -> Script:
    found = cause(declared)
    fault = f" ({found.fault.replace('_', ' ')})" if found.fault else ""
    title = f"After a trip{fault}, only a reset and a start bring it back"
    script = Script(declared, title, p_ref=0.5 * declared.full_power)
    found.trip(script, "The cause")
    script.stay_tripped("Left alone", wait_s)
    for command in ("start", "stop", "start"):
        script.command(command)
        script.stay_tripped(f"Told to {command}", declared.start_s if command == "start" else 0.2)
    script.command("reset")
    script.stay_tripped("Reset", declared.start_s)
    script.start("Started")
    return script


def reset(declared: Declaration) -> Script:
    title = "A trip is latched until a reset, and a reset does not start"
    script = Script(declared, title, p_ref=0.5 * declared.full_power)
    for name, cause in _causes_with_the_gates_off(script).items():
        cause.begin(script)
        script.expect_trip(f"{name}: it trips", AT_ONCE_S, fault=cause.fault)
        script.expect_off(f"{name}: no reset clears it while it lasts", 0.6, AT_ONCE_S)
        for command in ("reset", "start"):
            script.wait(0.2 if name != "dc-under-voltage" else 0.005)
            script.command(command)
        script.wait(0.2 if name != "dc-under-voltage" else 0.005)
        cause.end(script)
        script.wait(0.6)
        script.command("start")
        script.stay_tripped(f"{name}, gone", declared.start_s)
        script.command("reset")
        script.stay_tripped(f"{name}, reset", declared.start_s)
        script.start(f"{name}, started")
    script.wait(declared.ramp_s)
    least = 0.35 * declared.full_power
    script.expect("It delivers again", 0.5, kind="mean", signal="p", min=least)
    return script


def _instant_causes(declared: Declaration) -> dict[str, Cause]:
    found = {}
    for name, cause in causes.INSTANT.items():
        with suppress(NotRun):  # the cause's own tests say why
            found[name] = cause(declared)
    return found


def _causes_with_the_gates_off(script: Script) -> dict[str, Cause]:
    found = _instant_causes(script.declared)
    precharges = Switch.DC in worked_contactors(script.declared.inverter)
    if precharges and "dc-under-voltage" in found:
        del found["dc-under-voltage"]
        script.adapt(
            "A link that is yet to be precharged is rightly low, so that is no fault here."
        )
    return found


def _synchronising_s(declared: Declaration) -> float:
    """A time after the start command at which it is not yet done with the bus."""
    return declared.inverter.controller.sync_time_s / 2


def _in_soft_start_s(script: Script) -> float:
    control = script.declared.inverter.controller
    if worked_contactors(script.declared.inverter):
        script.adapt("Its contactors may still be closing when half of the soft start is due.")
    return control.sync_time_s + control.soft_start_s / 2


def commands_on_a_grid(declared: Declaration) -> Script:
    title = "Each command while stopped, synchronising and running"
    script = Script(declared, title, p_ref=0.5 * declared.full_power, state="stopped")
    for command in ("stop", "reset"):
        script.command(command)
        script.expect_off(f"Stopped: {command} leaves it off", declared.start_s)
        script.wait(declared.start_s)
    for command in ("stop", "reset", "start"):
        script.command("start")
        script.wait(_synchronising_s(declared))
        script.command(command)
        if command == "stop":
            script.expect_off("Synchronising: stop ends it", declared.start_s + 0.5, STOP_S)
            script.wait(declared.start_s + 0.5)
            continue
        script.wait(declared.start_s)
        script.expect_on(f"Synchronising: {command} does not hinder it", 0.5)
        script.wait(0.5)
        if command == "reset":
            script.command("stop")
            script.wait(0.2)
    script.wait(2 + declared.ramp_s)
    for command in ("start", "reset"):
        script.command(command)
        script.expect_on(f"Running: {command} leaves it on", 0.5)
        for signal in "pq":
            name = f"Running: {command} leaves {signal.upper()} alone"
            script.expect(name, 0.5, kind="peak_to_peak", signal=signal, max=0.03)
        script.wait(0.5)
    script.command("stop")
    script.expect_off("Running: stop ends it for good", 7, STOP_S)
    return script


def commands_in_soft_start(declared: Declaration) -> Script:
    script = dead_bus(declared, "Each command in a soft start")
    ramp_s = declared.inverter.controller.soft_start_s
    for command in ("start", "reset"):
        script.command("start")
        for_s = expect_soft_start(script, f"With {command} half way")
        script.wait(_in_soft_start_s(script))
        script.command(command)
        script.wait(for_s)
        script.command("stop")
        script.wait(1)
    script.command("start")
    script.wait(_in_soft_start_s(script))
    script.command("stop")
    script.expect_off("Stop half way ends it", ramp_s + 1, STOP_S)
    return script


def faults_while_starting(declared: Declaration, state: str) -> Script:
    title = f"Each fault trips while it is {state}"
    if state == "in a soft start":
        script = dead_bus(declared, title)
        delay_s = _in_soft_start_s(script)
    else:
        script = Script(declared, title, p_ref=0.5 * declared.full_power, state="stopped")
        delay_s = _synchronising_s(declared)
    for name, cause in _causes_with_the_gates_off(script).items():
        if state == "stopped":
            # It may trip at once or when it is told to start, but it must never switch.
            cause.begin(script)
            script.expect_trip(f"{name}: it trips", 0.005 + AT_ONCE_S, fault=cause.fault)
            script.expect_off(f"{name}: it never switches", 0.1)
            script.wait(0.005)
            script.command("start")
            script.wait(0.005)
            cause.end(script)
        else:
            script.command("start")
            script.wait(delay_s)
            cause.trip(script, name)
        script.stay_tripped(name, 0.5 + 2 * delay_s)
        script.command("reset")
        script.wait(0.5)
    script.start("With no fault")
    return script


def at_the_current_limit(declared: Declaration) -> Script:
    title = "Stop and each fault act while the current is limited"
    script = Script(declared, title, p_ref=0.5 * declared.full_power)
    voltage, for_s = promised_sag(declared, 0.5, 0.1)
    for name, cause in [*_instant_causes(declared).items(), ("Stop", None)]:
        script.do(grid_voltage=voltage)
        script.wait(for_s / 2)
        if cause:
            cause.trip(script, name)
        else:
            script.command("stop")
            script.expect_off("Stop ends it", 1, STOP_S)
        script.do(grid_voltage=1.0, ramp_s=0.02)
        if cause:
            script.recover(name)
    return script


STAYING = causes.INSTANT | causes.TIMED | {"sync-timeout": _sync_timeout}
TESTS: dict[str, Test] = {
    "reset": reset,
    "commands": commands_on_a_grid,
    "commands-in-soft-start": commands_in_soft_start,
    "faults-at-the-limit": at_the_current_limit,
    "faults-while-stopped": partial(faults_while_starting, state="stopped"),
    "faults-while-synchronising": partial(faults_while_starting, state="synchronising"),
    "faults-in-soft-start": partial(faults_while_starting, state="in a soft start"),
    **{
        f"stays-off-{name}": partial(
            stays_off,
            cause=cause,
            wait_s=LONGEST_WAIT_S if name == "ac-over-voltage" else LONG_WAIT_S,
        )
        for name, cause in STAYING.items()
    },
}
