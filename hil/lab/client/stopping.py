"""Stopping a device. Only evidence confirms a stop: its state, its command and its power."""

import math
import time
from collections.abc import Callable

from hil.core import interrupts
from hil.core.errors import BenchError, LinkError, StopNotConfirmed
from hil.lab.client.registers import Registers
from hil.lab.profiles.profile import Profile
from hil.lab.profiles.signals import Status, Values

# Per unit. A stopped inverter's own supply takes some power, and its filter gives some vars.
STANDBY_POWER, FILTER_VARS = 0.03, 0.2
RESEND_S, AGAIN_S = 1.0, 0.05


def evidence_points(profile: Profile) -> list[str]:
    signals = profile.points_of("state", "p", "q", "i_mag")
    return [*signals, *profile.holding_stop, *profile.local]


def doubt(profile: Profile, values: Values, taken: bool = True) -> str:
    """Return why the values do not prove a stop, or nothing. `taken`: the write got its reply."""
    return (
        profile.under_local_control(values)
        or _command_doubt(profile, values, taken)
        or _state_doubt(profile, values)
        or _power_doubt(profile, values)
    )


def _command_doubt(profile: Profile, values: Values, taken: bool) -> str:
    stop, start = profile.commands["stop"], profile.commands.get("start", {})
    for name in profile.holding_stop:
        value = values[name]
        cleared = taken and not profile.commands_read_back and value != start.get(name, math.nan)
        if value != stop[name] and not cleared:
            shown = "nothing" if value is None else f"{value:g}"
            return f"{name} was set to {stop[name]:g}, but reads {shown}."
    return ""


def _state_doubt(profile: Profile, values: Values) -> str:
    status = profile.status(values)
    if status is None:
        return "The device reports no state."
    if status not in (Status.STOPPED, Status.TRIPPED):
        return f"The device is still {status.value}."
    return ""


def _power_doubt(profile: Profile, values: Values) -> str:
    p, q, current = (profile.measure(signal, values) for signal in ("p", "q", "i_mag"))
    if math.isnan(p) and not current <= STANDBY_POWER:
        return "The device does not show that its power has gone."
    if abs(p) > STANDBY_POWER:
        return f"The device says that it has stopped, but its active power is {p:.3g} pu."
    if abs(q) > FILTER_VARS and not current <= STANDBY_POWER:
        return f"The device says that it has stopped, but its reactive power is {q:.3g} pu."
    return ""


def stop(registers: Registers, patience_s: float, count: Callable[[], None]) -> None:
    """Keep trying, through refusals and lost links, until it is confirmed. `count` each command."""
    profile, began = registers.profile, time.perf_counter()
    provable = profile.points_of("state") and profile.points_of("p", "i_mag")
    sent, refusal, wait_s = -math.inf, "", RESEND_S / 2
    while True:
        late = time.perf_counter() > began + patience_s
        if refusal or time.perf_counter() > sent + wait_s:
            refusal, sent = _send(registers), time.perf_counter()
            if not refusal:
                count()
                wait_s *= 2  # a repeat may make a slow device begin its stop anew
        try:
            values = registers.read(evidence_points(profile))
            problem = doubt(profile, values, taken=not refusal)
            if not problem:
                return
            late |= not provable and not _command_doubt(profile, values, not refusal)
        except LinkError as error:
            problem = str(error)
        if late:
            problems = " ".join(dict.fromkeys(filter(None, (problem, refusal))))
            raise StopNotConfirmed(
                f"The bench tried for {time.perf_counter() - began:.0f} s. {problems}"
            )
        interrupts.sleep(AGAIN_S)


def _send(registers: Registers) -> str:
    """Write each of the command's points, whatever becomes of the others. Return any error."""
    refusal = ""
    for name, value in registers.profile.commands["stop"].items():
        try:
            registers.write({name: value}, read_back=False)
        except BenchError as error:
            refusal = str(error)
    return refusal
