"""What a scenario needs of a controller, which a model with ports may not have."""

from collections.abc import Iterator

from controller.codes import Mode
from hil.core.errors import InputError
from hil.core.signals import MAIN, of_inverter
from hil.scenarios.scenario import Scenario

# The value of each of these signals while an inverter runs.
WHILE_RUNNING = {"gates": 1, "state": Mode.RUNNING, "fault": 0}
COMMANDS_NEED = {
    "start": ("start", "stop"),
    "stop": ("start", "stop"),
    "reset": ("reset", "fault"),
    "synchronise": ("synchronise",),
    "resynchronise": ("synchronise",),
    "island": ("island",),
}
WITHOUT = {
    "start": 'no input for a start or a stop ("run" or "command")',
    "stop": 'no output for its gates ("gates")',
    "reset": 'no input for a reset ("reset" or "command")',
    "synchronise": 'no input for that command ("synchronise" or "command")',
    "island": 'no input for that command ("island" or "command")',
    "fault": 'no output for a trip ("fault")',
    "gates": 'no output for its gates or for a trip ("gates" or "fault")',
    "running": 'no output for its gates or for a trip ("gates" or "fault"). If the real inverter '
    "never opens its gates in such a test, declare never_trips = true in the controller file",
}


class Unsuited(InputError):
    """The controller lacks a signal or a rate that a scenario needs."""

    def __init__(self, message: str, why: str = "") -> None:
        super().__init__(message)
        self.why = why


class TooFast(Unsuited):
    """The scenario would apply to the controller, but cannot be run at its sample rate."""


def refuse_what_it_lacks(scenario: Scenario, n: int, lacks: frozenset[str]) -> None:
    """A test that passed only because the controller cannot stop would be a false pass."""
    unmet = [(need, does) for need, does in _needs(scenario, n) if need in lacks] if lacks else []
    if unmet:
        need, does = min(unmet, key=lambda pair: pair[0] == "running")
        why = f"It {does}, but the controller has {WITHOUT[need]}."
        raise Unsuited(f"{scenario.name} cannot be run. {why}", why)


def refuse_a_command(command: str | None, lacks: frozenset[str]) -> None:
    for need in COMMANDS_NEED.get(command or "", ()):
        if need in lacks:
            raise InputError(f"The controller takes no {command}: it has {WITHOUT[need]}.")


def _needs(scenario: Scenario, n: int) -> Iterator[tuple[str, str]]:
    name = scenario.units[n].name
    if scenario.units[n].state == "stopped":
        yield from ((need, "begins with the inverter stopped") for need in COMMANDS_NEED["start"])
    for event in scenario.events:
        if event.command and (event.inverter or MAIN) == name:
            yield from (
                (x, f"gives a {event.command} command") for x in COMMANDS_NEED[event.command]
            )
    running = {of_inverter(name, signal): value for signal, value in WHILE_RUNNING.items()}
    for check in scenario.checks:
        if check.kind == "trip" and (check.inverter or MAIN) == name:
            yield "fault", "expects a trip"
        elif check.signal in running:
            value = running[check.signal]
            met = (check.min is None or check.min <= value) and (
                check.max is None or value <= check.max
            )
            if met and check.kind == "range":
                yield "running", "checks that the inverter does not trip"
            else:
                yield "gates", f"checks {check.signal}"
