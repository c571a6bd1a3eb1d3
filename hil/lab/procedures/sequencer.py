"""Carrying out a plan: it looks at the device, and sends what the state machine allows."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable

from hil.core import interrupts
from hil.lab.client import stopping
from hil.lab.client.device import describe_trip
from hil.lab.client.registers import NotReadBack
from hil.lab.failure import Failure
from hil.lab.modbus.client import Refused
from hil.lab.procedures import judging
from hil.lab.procedures.machine import OF_THE_SOURCE, Answer, Machine, Patience, Phase, Sight
from hil.lab.procedures.planning import Plan, Step
from hil.lab.procedures.polling import Look, Poller
from hil.lab.procedures.stop_watch import StopWatch
from hil.lab.procedures.trips import TripTimer
from hil.lab.profiles.signals import State, Status, Values
from hil.lab.source.player import Player
from hil.scenarios.scenario import Scenario

WATCH_S, AGAIN_S = 0.2, 0.02  # between looks, while waiting for the time and for the device
GLANCE_S = 0.001  # between glances, while a trip is near one of its limits


def _now() -> float:
    """Unlike the monotonic clock, this one goes on while the computer sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.perf_counter()  # on Windows it does too


class Sequencer:
    """Its methods raise Failure when the state machine ends the procedure.

    `scenario` has only the checks that polling judges.
    """

    def __init__(
        self,
        scenario: Scenario,
        poller: Poller,
        patience: Patience,
        stops: StopWatch,
        trips: TripTimer,
        player: Player | None,
    ) -> None:
        self._trips, self._player = trips, player
        self._poller, self._device, self._stops = poller, poller.device, stops
        self._polled = judging.at_polling_rate(scenario)
        self._machine = Machine(patience, _now())
        self._open_checks = [x for x in scenario.checks if x.kind != "trip"]
        self._sent: dict[str, float] = {}
        self._shown_on: set[str] = set()
        self._timed = False  # time 0 has come

    def follow(self, plan: Plan, settle_s: float, say: Callable[[str], None]) -> None:
        """Return at the end, or as soon as a check has failed."""
        with self._device.registers.monitored_by(self._look):
            self._open(plan, settle_s, say)
            if player := self._player:
                self._take(Step(0, "play"))
                self._take(Step(0, "settle"))
            self._timed, steps = True, deque(plan.steps)
            began = player.zero if player else None
            for slot in self._poller.slots(self._polled.row_count, self._wait, began):
                while steps and steps[0].slot <= slot:
                    step = steps.popleft()
                    overtaken = steps and steps[0].slot <= slot and steps[0].set_points
                    if not (step.of_a_ramp and overtaken):
                        self._take(step, timed=True)
                look = self._poller.poll()
                self._tell(look)
                if self._trips.one_fails() or self._a_check_fails(
                    slot, look.signals if look else {}
                ):
                    return
            self._wait(self._trips.last_limit_s - self._poller.now_s)
            self._take(plan.closing)
            if player:
                player.go()  # for a last look
                self._take(Step(0, "settle"))

    def _open(self, plan: Plan, settle_s: float, say: Callable[[str], None]) -> None:
        registers, profile = self._device.registers, self._device.profile
        delay_s, ramp_s = registers.total(profile.delays), registers.total(profile.ramps)
        self._make_prompt(plan.prompt)
        for step in plan.opening:
            self._take(step)
            if step.request == "start" and self._machine.phase is not Phase.RUNNING:
                settle_s += ramp_s
                if delay_s or ramp_s:
                    say(
                        f"The device may wait {delay_s:g} s before it starts, and then ramps up "
                        f"for {ramp_s:g} s. Time 0 comes after that."
                    )
        if plan.lag_s:
            say(f"The set points may take {plan.lag_s:g} s to act. Time 0 comes after that.")
        self._wait(settle_s + plan.lag_s)

    def _make_prompt(self, points: list[str]) -> None:
        for name in points:
            try:
                self._device.write({name: 0})
            except (Refused, NotReadBack):
                raise Failure(
                    "late_event",
                    f"{name} would make the set points late, and the device does not let the bench "
                    "set it to 0. Do that on the device.",
                ) from None

    def _take(self, step: Step, timed: bool = False) -> None:
        while True:
            self._look()
            late_s = self._poller.seconds_after(step.slot) if timed else 0
            answer = self._machine.ask(
                _now(), step.request, late_s, step.must_run, step.must_see_stops
            )
            self._raise_if_ended()
            if answer is not Answer.WAIT:
                break
            interrupts.sleep(AGAIN_S)
        if answer is Answer.SEND and self._player and step.request in OF_THE_SOURCE:
            self._player.go()
        elif answer is Answer.SEND and step.set_points is not None:
            self._device.set(**{k: x for k, x in step.set_points.items() if x != self._sent.get(k)})
            self._sent = step.set_points
        elif answer is Answer.SEND:
            self._device._command(step.request)

    def _wait(self, seconds: float) -> None:
        """However slow the polls, the device is not left unwatched."""
        end = time.perf_counter() + seconds
        looked = time.perf_counter()
        while (left_s := end - time.perf_counter()) > 0:
            armed = self._timed and self._machine.phase not in (Phase.TRIPPED, Phase.STOPPED)
            until_s = self._trips.until_a_limit_s() if armed else math.inf
            overdue = time.perf_counter() - looked >= WATCH_S and left_s > WATCH_S
            if overdue or (not until_s and self._poller.glance()):
                self._look()
                looked = time.perf_counter()
            interrupts.sleep(min(end - time.perf_counter(), WATCH_S, until_s or GLANCE_S))
        interrupts.let_in()

    def _look(self) -> None:
        self._tell(self._poller.look(self._timed))

    def _tell(self, look: Look | None) -> None:
        # If the source has failed, that is the cause of whatever the device has done.
        if self._player:
            self._machine.see_source(self._player.sight())
        if self._machine.see(_now(), self._sight(look) if look else None):
            with self._device.registers.monitored_by(None):
                self._device._command("stop")
        self._raise_if_ended()

    def _sight(self, look: Look) -> Sight:
        profile = self._device.profile
        status, trip = profile.status(look.values), ""
        if "state" not in profile.signals:
            # It is taken at its word. Its stop can never be confirmed, so it cannot pass.
            started = self._machine.phase in (Phase.START_SENT, Phase.RUNNING)
            status = Status.RUNNING if started else Status.STOPPED
        if status is Status.TRIPPED and (not self._timed or self._trips.unexpected()):
            trip = describe_trip(look.signals.get("fault", math.nan))
        change = look.change or self._dropped_out(look.values)
        doubt, stop = stopping.doubt(profile, look.values), self._stops.look(look.values)
        power = abs(profile.measure("p", look.values)) > stopping.STANDBY_POWER
        return Sight(status, change, doubt, trip, stop, self._stops.sees_all, power)

    def _dropped_out(self, values: Values) -> str:
        """One of its state points may go on saying that it runs, while another shows a stop."""
        state = self._device.profile.signals.get("state")
        if self._machine.phase is not Phase.RUNNING or not isinstance(state, State):
            self._shown_on = set()
            return ""
        self._shown_on |= state.saying(Status.RUNNING, values)
        dropped = self._shown_on & state.saying(Status.STOPPED, values)
        if dropped and state.status(values) is Status.RUNNING:
            return f"{min(dropped)} shows a stop that the bench did not command."
        return ""

    def _raise_if_ended(self) -> None:
        if self._machine.failure:
            raise self._machine.failure

    def _a_check_fails(self, slot: int, signals: dict[str, float]) -> bool:
        poller = self._poller
        for check in list(self._open_checks):
            window, values = self._polled.window(check), [signals.get(x) for x in check.signals]
            low = -math.inf if check.min is None else check.min
            high = math.inf if check.max is None else check.max
            beyond = any(x < low or x > high for x in values if x is not None)
            if slot >= window.stop - 1 or (
                check.kind == "range" and not check.average_s and slot in window and beyond
            ):
                self._open_checks.remove(check)
                outcomes = judging.judge_polled(self._polled, check, poller.trace())
                if any(outcome.verdict == "fail" for outcome in outcomes):
                    return True
        return False
