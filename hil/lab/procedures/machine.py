"""A procedure as a state machine. It does no I/O: it is told what was seen, and asked what to send.

The device may go only where the bench has sent it. Anything else ends the procedure, and from
`ENDED` there is no way out, so nothing is ever started again.

A source is set and switched on only while the device is shown to be stopped, since a grid-forming
inverter that runs is out of step with it. The device is started only on a source that is live.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple

from hil.lab.failure import Failure, SourceFailure
from hil.lab.profiles.signals import Status
from hil.lab.source.player import SourceSight, Supply
from hil.results.findings import Kind


class Phase(Enum):
    """Each value completes "when it should have been ..."."""

    FOUND = "stopped or running"
    STOPPED = "stopped"
    START_SENT = "about to start"
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    TRIPPED = "tripped"  # as one of the procedure's checks expects
    RESETTING = "reset"
    ENDED = "ended"


class Answer(Enum):
    SEND = auto()
    SKIP = auto()  # there is nothing to send: go on
    WAIT = auto()  # look, and ask again
    END = auto()


# "settle" waits until the device has arrived where it was sent. "finish" is the procedure's end.
# "prepare", "energise" and "play" are for the source.
Request = Literal[
    "set", "start", "stop", "reset", "settle", "finish", "prepare", "energise", "play"
]

P, S = Phase, Status
# Where each status leads. Any other ends the procedure.
ON_STATUS: dict[Phase, dict[Status, Phase]] = {
    P.FOUND: {S.STOPPED: P.STOPPED, S.STARTING: P.STARTING, S.RUNNING: P.RUNNING},
    P.STOPPED: {S.STOPPED: P.STOPPED},
    P.START_SENT: {
        S.STOPPED: P.START_SENT,
        S.OTHER: P.START_SENT,
        S.STARTING: P.STARTING,
        S.RUNNING: P.RUNNING,
    },
    P.STARTING: {S.STARTING: P.STARTING, S.OTHER: P.STARTING, S.RUNNING: P.RUNNING},
    P.RUNNING: {S.RUNNING: P.RUNNING},
    P.STOPPING: {
        **dict.fromkeys((S.STARTING, S.RUNNING, S.SHUTTING_DOWN, S.OTHER), P.STOPPING),
        S.STOPPED: P.STOPPED,
    },
    P.TRIPPED: {S.TRIPPED: P.TRIPPED, S.STOPPED: P.STOPPED},
    P.RESETTING: {S.TRIPPED: P.RESETTING, S.OTHER: P.RESETTING, S.STOPPED: P.STOPPED},
}
# The phases in which each command is sent, and where it leads. In any other it is skipped.
ON_COMMAND: dict[Request, dict[Phase, Phase]] = {
    "start": {P.STOPPED: P.START_SENT},
    "stop": dict.fromkeys((P.STOPPED, P.START_SENT, P.STARTING, P.RUNNING), P.STOPPING),
    "reset": {P.TRIPPED: P.RESETTING},
}
NOT_YET_RUNNING, NOT_YET_STOPPED = (P.START_SENT, P.STARTING), (P.STOPPING, P.RESETTING)
WAITS_IN: dict[Request, tuple[Phase, ...]] = {
    "start": NOT_YET_STOPPED,
    "prepare": NOT_YET_STOPPED,
    "energise": NOT_YET_STOPPED,
    "settle": NOT_YET_RUNNING + NOT_YET_STOPPED,
    "finish": NOT_YET_RUNNING + NOT_YET_STOPPED,
}
# Where the source must be for a request. Only a stop does not wait while it is busy.
NEEDS: dict[Request, tuple[Supply, ...]] = {
    "prepare": (Supply.FOUND,),
    "energise": (Supply.READY,),
    "play": (Supply.LIVE,),
    "start": (Supply.LIVE, Supply.PLAYING),
}
OF_THE_SOURCE, WHILE_STOPPED = ("prepare", "energise", "play"), ("prepare", "energise")


@dataclass(frozen=True)
class Sight:
    """One look at the device. Each text is a sentence, or empty if there is nothing to say.

    `change` is another writer's. `doubt` is why this does not prove a stop. `trip` describes a
    trip that no check expects. `stop` is a stop command from someone else, and with `sees_stops`
    no such command can have gone unseen. `power` is one that a stopped device would not give.
    """

    status: Status | None
    change: str = ""
    doubt: str = ""
    trip: str = ""
    stop: str = ""
    sees_stops: bool = False
    power: bool = False


class Patience(NamedTuple):
    """How long the device may go unseen, take to start and to stop, and an event be late.

    `source_s` is how long the source may go unseen.
    """

    unseen_s: float
    start_s: float
    stop_s: float
    late_s: float
    source_s: float = 0.0


class Machine:
    """Once the `phase` is `ENDED`, `failure` says why."""

    def __init__(self, patience: Patience, now: float) -> None:
        self.phase = Phase.FOUND
        self.failure: Failure | None = None
        self._patience, self._seen, self._sent = patience, now, now
        self._fresh = False  # the last look succeeded, and nothing has been sent since
        self._no_restart = ""  # why not, if a change came with an expected trip
        self._sees_stops = False
        self._idle = now  # when it last gave no power, or was not to be stopped
        self._doubt = ""  # why the last look does not prove a stop
        self._supply: Supply | None = None  # if there is a source

    def see_source(self, sight: SourceSight) -> None:
        self._supply = sight.supply
        if sight.trouble:
            self._end("source_failed", sight.trouble)
        elif sight.age_s > self._patience.source_s:
            self._end("source_failed", f"The bench did not see the source for {sight.age_s:.1f} s.")

    def see(self, now: float, sight: Sight | None) -> bool:
        """Take a look, or None for one that failed. Return True if a stop is to be sent now.

        That follows an expected trip, so that the device cannot come back by itself.
        """
        before, self._fresh = self.phase, False
        self._mind_the_gap(now)
        if self.phase is not Phase.ENDED and sight is not None:
            self._follow(now, sight)
        return self.phase is Phase.TRIPPED and before is not Phase.TRIPPED

    def _mind_the_gap(self, now: float) -> None:
        if now - self._seen > self._patience.unseen_s:
            self._end(
                "unseen",
                f"The bench did not see the device's state for {now - self._seen:.1f} s, so it "
                "cannot tell what the device did, or whether its time-out struck.",
            )

    def _follow(self, now: float, sight: Sight) -> None:
        status, phase = sight.status, self.phase
        if sight.stop:
            self._end("outside_stop", sight.stop)
        elif status is Status.TRIPPED and status not in ON_STATUS[phase]:
            if sight.trip:
                self._end("ended_early", sight.trip)  # the trip is a finding of its own
            else:
                # Some devices switch themselves off as they trip, but so might a person. Any other
                # change outlasts the bench's own stop, and ends the procedure at the next look.
                self.phase, self._seen = Phase.TRIPPED, now
                self._no_restart = self._no_restart or sight.change
        elif sight.change:
            self._end("other_writer", sight.change)
        elif status is None:
            return
        elif status not in ON_STATUS[phase]:
            self._end(
                "uncommanded",
                f"The device is {status.value} when it should have been {phase.value}, and the "
                "bench did not command that.",
            )
        else:
            if not (phase is Phase.STOPPING and sight.doubt):
                self.phase = ON_STATUS[phase][status]
            self._seen, self._fresh, self._sees_stops = now, True, sight.sees_stops
            self._doubt = sight.doubt
            if not (self.phase is Phase.STOPPED and sight.power):
                self._idle = now
            self._mind_the_time(now, sight.doubt)

    def _mind_the_time(self, now: float, doubt: str) -> None:
        patience, taken_s = self._patience, now - self._sent
        if self.phase in NOT_YET_RUNNING and taken_s > patience.start_s:
            self._end(
                "not_obeyed",
                f"The device was not running {patience.start_s:g} s after its start command.",
            )
        elif self.phase in NOT_YET_STOPPED and taken_s > patience.stop_s:
            self._end(
                "not_obeyed",
                f"The device was not {self.phase.value} after {patience.stop_s:g} s. {doubt}",
            )
        elif now - self._idle > patience.late_s:
            self._end("not_obeyed", f"It should have been stopped. {doubt}")

    def ask(
        self,
        now: float,
        request: Request,
        late_s: float = 0,
        must_run: bool = False,
        must_see_stops: bool = False,
    ) -> Answer:
        """Nothing is sent but on a fresh look. On `SEND`, the machine takes it as sent.

        `must_run` says that the last start should have had its effect by now. A start that
        `must_see_stops` is sent only if it is shown that nobody else has sent a stop.
        """
        self._mind_the_gap(now)
        if late_s > self._patience.late_s:
            waiting = (
                ", for the device had not yet stopped" if self.phase in NOT_YET_STOPPED else ""
            )
            self._end(
                "late_event",
                f"An event could not be applied within {late_s:.1f} s of its time{waiting}.",
            )
        if self._fresh and must_run and self.phase in NOT_YET_RUNNING:
            self._end(
                "not_obeyed",
                f"The device was still not running {now - self._sent:.1f} s after its start "
                "command. If it has an enter-service delay, leave it that much time.",
            )
        if request == "start" and self._no_restart:
            self._end("other_writer", self._no_restart)
        if must_see_stops and self._fresh and self.phase is Phase.STOPPED and not self._sees_stops:
            self._end(
                "unseen",
                "The device's count of stop commands is not available, or lacks the bench's own. "
                "So another client's stop might not have shown, and it was not started again.",
            )
        busy = self._supply is Supply.BUSY and request != "stop"
        waits = busy or not self._fresh or self.phase in WAITS_IN.get(request, ())
        if not waits:
            self._mind_the_source(request)
        if self.phase is Phase.ENDED:
            return Answer.END
        if waits:
            return Answer.WAIT
        if request in OF_THE_SOURCE:
            self._supply = Supply.BUSY
        elif after := ON_COMMAND.get(request, {}).get(self.phase):
            self.phase, self._sent = after, now
        elif request != "set":
            return Answer.SKIP
        self._fresh = False
        return Answer.SEND

    def _mind_the_source(self, request: Request) -> None:
        if request in WHILE_STOPPED and (self.phase is not Phase.STOPPED or self._doubt):
            self._end(
                "not_obeyed",
                f"The source was not switched on, for the device was not shown to be stopped. "
                f"{self._doubt}",
            )
        concerned = self._supply or request in OF_THE_SOURCE
        if concerned and self._supply not in NEEDS.get(request, Supply):
            self._end("source_failed", f"The source was not ready for the step {request}.")

    def _end(self, kind: Kind, reason: str) -> None:
        if self.phase is not Phase.ENDED:
            self.phase, reason = Phase.ENDED, reason.strip()
            self.failure = (
                SourceFailure(reason) if kind == "source_failed" else Failure(kind, reason)
            )
