"""What a procedure runs on, and how."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hil.core.errors import InputError
from hil.lab.client.device import STOPPED_HERE, Device
from hil.lab.failure import Failure
from hil.lab.procedures.polling import check_rate
from hil.lab.profiles.signals import Gates, Measurement, Signal, State
from hil.lab.source.simulator import GridSimulator
from hil.results.provenance import from_anywhere, options
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.attached import ControllerLike

FROM_THE_STATE = "The signal gates follows from the device's state. It was not measured."


@dataclass(frozen=True)
class Lab:
    """See `run_on_device`."""

    device: Device
    source: GridSimulator | None
    controller: ControllerLike
    rate_hz: float
    settle_s: float
    watchdog_s: float
    allow_restart: bool
    capture_wait_s: float
    reuse_captures: bool
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        check_rate(self.rate_hz)
        if not 0 <= self.settle_s <= 3600:
            raise InputError("A procedure may settle for up to 3600 s.")
        if not 0 <= self.capture_wait_s <= 86400:
            raise InputError("The wait for a capture must be from 0 to 86400 s.")

    @property
    def words(self) -> list[str]:
        """The same on the command line."""
        chosen = options(
            rate_hz=self.rate_hz,
            settle_s=self.settle_s,
            watchdog_s=self.watchdog_s,
            allow_restart=self.allow_restart,
            controller=None if self.controller == "firmware" else from_anywhere(self.controller),
            reuse_captures=self.reuse_captures,
        )
        return [self.device.url, *chosen, *(self.source._options if self.source else [])]

    def heed_a_stop(self) -> None:
        """For while nothing is polled. Whoever has sent the stop may be waiting for the port."""
        if self.device._stopped_by_another():
            raise Failure("outside_stop", STOPPED_HERE)

    @contextmanager
    def signals_for(self, scenario: Scenario) -> Iterator[list[str]]:
        """In the block, the device also has the signals that follow from its own. Yield notes."""
        profile, volts, notes = self.device.profile, scenario.ratings.voltage_v, []
        before, more = profile.signals, dict[str, Signal]()
        voltage, state = before.get("voltage_v"), before.get("state")
        if "voltage_v" in profile.unknown_ratings and isinstance(voltage, Measurement):
            more["e_mag"] = voltage.per(volts)
            notes.append(
                f"The device gives no rated voltage, so 1 pu is the scenario's {volts:g} V."
            )
        checked = any(check.signal == "gates" for check in scenario.checks)
        if checked and "gates" not in before and isinstance(state, State):
            more["gates"] = Gates(state)
            notes.append(FROM_THE_STATE)
        profile.signals = before | more
        try:
            yield notes
        finally:
            profile.signals = before
