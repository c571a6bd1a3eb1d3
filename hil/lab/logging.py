"""Logging a prototype. It writes nothing to the device, unless the scope's controls are used."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hil.errors import LinkError
from hil.files.tables import validated
from hil.lab.device import Device
from hil.lab.guard import Guard, interrupted_safely
from hil.lab.polling import Poller, check_rate
from hil.runs.result import Result
from hil.scenarios.scenario import MAX_DURATION_S, Scenario
from hil.scope.server import scope
from hil.scope.sources import LabSource


def log_device(
    device: Device,
    *,
    duration_s: float | None = None,
    rate_hz: float = 10.0,
    max_gap_s: float = 30.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dashboard: int | None = None,
    say: Callable[[str], None] = print,
) -> Result:
    """Poll for a time, or else until interrupted. A trip fails the log.

    If the scope is used to drive the device, that is guarded from then on, and stopped at the end.
    """
    check_rate(rate_hz)
    settings = {
        "name": device.profile.name[:200],
        "ratings": device.ratings,
        "record_rate_hz": float(rate_hz),
    }
    scenario = validated(
        Scenario,
        settings | {"duration_s": MAX_DURATION_S if duration_s is None else duration_s},
        "The log",
    )
    poller = Poller(device, scenario, None if out is None else Path(out), overwrite, max_gap_s)
    guards, ended = list[Guard](), None

    def drive(**changes: Any) -> None:
        if not guards and changes.get("command") not in ("stop", "reset"):
            guards.append(Guard(device).__enter__())
        if "command" in changes:
            device.command(changes["command"])
        else:
            device.set(**changes)

    with interrupted_safely(guards):
        try:
            with ExitStack() as stack:
                stack.push(lambda *error: guards[0].__exit__(*error) if guards else None)
                if dashboard is not None:
                    stack.enter_context(scope(LabSource(poller, drive), dashboard, say))
                for _ in poller.slots(scenario.row_count):
                    poller.poll()
        except BaseException as error:
            ended = error
        if isinstance(ended, KeyboardInterrupt) and duration_s is None and poller.rows > 0:
            ended, scenario = None, scenario.changed(duration_s=poller.rows / rate_hz)
        return _conclude(poller, scenario, guards, ended)


def _conclude(
    poller: Poller, scenario: Scenario, guards: list[Guard], ended: BaseException | None
) -> Result:
    findings = poller.findings
    if ended:
        findings.reasons.append(f"The log ended early: {str(ended) or 'it was interrupted.'}")
    elif poller.missed == poller.rows:
        findings.reasons.append("The device never answered.")
    for guard in guards:
        (findings.notes if guard.confirmed else findings.reasons).extend(guard.notes)
    findings.judge_trips(scenario)
    result = poller.finish(ended is None, scenario=scenario)
    if isinstance(ended, LinkError):
        ended.result = result
    if ended:
        raise ended
    return result
