"""The state machine, with stops, trips, other writers, gaps and a failing source at any moment."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from hil.lab.procedures.machine import Answer, Machine, Patience, Phase, Sight
from hil.lab.profiles.signals import Status
from hil.lab.source.player import SourceSight, Supply

PATIENCE = Patience(unseen_s=3, start_s=1e6, stop_s=1e6, late_s=1, source_s=5)
REQUESTS = st.sampled_from(["set", "start", "start", "stop", "stop", "reset", "settle", "finish"])
NEXT = {Supply.FOUND: "prepare", Supply.READY: "energise", Supply.LIVE: "play"}
ON = (Status.STARTING, Status.RUNNING)


class Bench(RuleBasedStateMachine):
    """An inverter that follows its switch step by step, and an account of what was done to it.

    `spoiled` is that account's verdict: something happened that the bench did not command.
    """

    supply = coming = None  # where a source is, and where it will be once it is no longer busy
    source_trouble, source_age_s = "", 0.0

    @initialize(
        running=st.booleans(),
        calm=st.integers(0, 12),
        counts=st.booleans(),
        consent=st.booleans(),
    )
    def begin(self, running, calm, counts, consent):
        self.counts, self.consent = counts, consent  # it counts stops; the user allows restarts
        self.stop, self.kept_off = "", False
        self.calm = calm  # so many requests come before any trouble, so that it comes late too
        self.now = self.seen = 0.0
        self.machine = Machine(PATIENCE, self.now)
        self.switch, self.status = running, Status.RUNNING if running else Status.STOPPED
        self.change, self.trip, self.power = "", "", running
        self.spoiled = self.told = self.resetting = self.tripped_unseen = False
        self.look()

    def undisturbed(self):
        return not self.spoiled and not self.told

    def trouble_is_due(self):
        return self.calm <= 0 and self.undisturbed()

    def the_inverter_goes_on(self):
        if self.status is Status.TRIPPED:
            if self.resetting:
                self.status, self.resetting = Status.STOPPED, False
        elif self.switch:
            self.status = Status.STARTING if self.status is Status.STOPPED else Status.RUNNING
        elif self.status is Status.RUNNING:
            self.status = Status.SHUTTING_DOWN
        elif self.status is Status.STOPPED:
            self.power = False  # the measurement lags
        else:
            self.status = Status.STOPPED
        self.power |= self.status is Status.RUNNING

    @precondition(trouble_is_due)
    @rule(what=st.sampled_from(["the switch", "a set point"]))
    def another_writer_changes(self, what):
        self.change, self.spoiled = f"Another writer changed {what}.", True

    @precondition(trouble_is_due)
    @rule(from_this_computer=st.booleans())
    def someone_else_stops_it(self, from_this_computer):
        """In any phase. Where the switch is off already, only a notice or a count can tell."""
        self.kept_off = True
        if from_this_computer or self.counts:
            self.stop, self.spoiled = "Someone sent a stop.", True
        elif self.switch:
            self.change, self.spoiled = "Another writer changed the switch.", True

    @precondition(lambda self: self.undisturbed() and self.status is not Status.TRIPPED)
    @rule(expected=st.booleans())
    def it_trips(self, expected):
        self.look()  # or it could not be told from a trip that was never cleared
        self.status, self.power, self.tripped_unseen = Status.TRIPPED, False, True
        expected |= self.calm > 0
        self.trip, self.spoiled = ("" if expected else "It tripped."), not expected

    @precondition(
        lambda self: self.trouble_is_due() and self.switch and self.status is Status.RUNNING
    )
    @rule(status=st.sampled_from([Status.STOPPED, Status.STARTING, Status.SHUTTING_DOWN]))
    def it_stops_or_restarts_by_itself(self, status):
        self.look()
        self.status, self.spoiled = status, True

    @precondition(lambda self: self.trouble_is_due() and self.at_rest())
    @rule(status=st.sampled_from(ON))
    def it_starts_by_itself(self, status):
        self.look()
        self.status, self.spoiled = status, True

    def endangers(self, request):
        """Whether it would be unsafe to send, and to wait would not help."""
        if not self.supply or self.supply is Supply.BUSY:
            return False
        if request != "play" and self.machine.phase in (Phase.STOPPING, Phase.RESETTING):
            return False
        if request == "start":
            return self.supply in (Supply.FOUND, Supply.READY)
        out_of_step = request in ("prepare", "energise") and not self.at_rest()
        return request in NEXT.values() and (request != NEXT.get(self.supply) or out_of_step)

    def at_rest(self):
        return not self.switch and self.status is Status.STOPPED and not self.power

    @precondition(lambda self: self.calm <= 0)
    @rule(seconds=st.sampled_from([0.1, 0.1, 1.0, 2.9, 3.1]))
    def time_passes(self, seconds):
        self.now += seconds

    def tell(self, sight):
        self.told |= self.now - self.seen > PATIENCE.unseen_s
        if self.supply:
            self.told |= bool(self.source_trouble or self.source_age_s)
            self.machine.see_source(
                SourceSight(self.supply, self.source_age_s, self.source_trouble)
            )
        if self.machine.see(self.now, sight):
            assert self.status is Status.TRIPPED and not self.told
            self.switch = False

    @rule()
    def look(self):
        doubt = "Power flows." if self.power or self.status is not Status.STOPPED else ""
        if self.tripped_unseen and not self.trip:
            # The bench answers an expected trip with a stop, and then looks again.
            self.told |= bool(self.stop)
            self.tell(Sight(self.status, self.change, doubt, "", self.stop, self.counts))
            self.seen = self.now
        self.told |= self.spoiled
        self.tell(Sight(self.status, self.change, doubt, self.trip, self.stop, self.counts))
        self.seen, self.tripped_unseen = self.now, False

    @rule(request=REQUESTS, sight=st.sampled_from([None, Sight(None)]))
    def ask_after_a_look_that_failed(self, request, sight):
        self.tell(sight)
        assert self.machine.ask(self.now, request) in (Answer.WAIT, Answer.END)

    @rule(requests=st.lists(st.tuples(st.integers(0, 2), REQUESTS), min_size=1, max_size=6))
    def the_procedure_goes_on(self, requests):
        for moves, request in requests:
            for _ in range(moves if self.undisturbed() else 0):
                self.the_inverter_goes_on()
            self.calm -= 1
            self.look_and_ask(request)

    def look_and_ask(self, request):
        self.look()
        watched = request == "start" and not self.consent
        self.told |= watched and not self.counts and self.machine.phase is Phase.STOPPED
        self.told |= self.endangers(request)
        answer = self.machine.ask(self.now, request, must_see_stops=watched)
        assert (answer is Answer.END) == self.told
        assert request != "stop" or answer is not Answer.WAIT, "No source holds up a stop."
        if answer is not Answer.SEND:
            return
        assert self.supply is not Supply.BUSY or request == "stop"
        if request in NEXT.values():
            assert request == "play" or self.at_rest()
            self.supply, self.coming = (
                Supply.BUSY,
                [*NEXT, Supply.PLAYING][list(NEXT).index(self.supply) + 1],
            )
        if request == "start":
            assert self.supply in (None, Supply.LIVE, Supply.PLAYING)
            assert self.status is Status.STOPPED and not self.switch and not self.power
            assert not self.kept_off or (self.consent and not self.counts and not self.stop)
        if request == "reset":
            assert self.status is Status.TRIPPED and not self.switch
        self.switch = {"start": True, "stop": False}.get(request, self.switch)
        self.resetting |= request == "reset"
        assert self.machine.ask(self.now, "start") is Answer.WAIT, "Each command needs a new look."

    @invariant()
    def it_ends_when_it_learns_of_trouble_and_only_then(self):
        assert (self.machine.phase is Phase.ENDED) == self.told == bool(self.machine.failure)


TestBench = Bench.TestCase
TestBench.settings = settings(max_examples=200, stateful_step_count=15)


class BenchWithSource(Bench):
    @initialize(supply=st.sampled_from([*NEXT, Supply.PLAYING]))
    def connect(self, supply):
        self.supply = supply

    @rule(
        steps=st.lists(st.sampled_from(["done", "due", "due", *NEXT.values()]), max_size=6),
        stop_first=st.booleans(),
        trouble=st.sampled_from([None, None, "It reports an error.", ""]),
    )
    def the_source_takes_part(self, steps, stop_first, trouble):
        """Mostly with the request that is due. In the end it may fail, or fall silent."""
        if stop_first:
            self.the_procedure_goes_on([(0, "stop"), (2, "settle"), (1, "settle")])
        for step in steps:
            if step == "done":
                self.supply = self.coming if self.supply is Supply.BUSY else self.supply
            else:
                self.look_and_ask(NEXT.get(self.supply, "start") if step == "due" else step)
        if trouble is not None:
            self.source_trouble, self.source_age_s = trouble, 0 if trouble else 5.1


TestBenchWithSource = BenchWithSource.TestCase
TestBenchWithSource.settings = settings(max_examples=300, stateful_step_count=6)


def sent(command, status):
    machine = Machine(Patience(unseen_s=1e6, start_s=30, stop_s=10, late_s=1), 0)
    machine.see(0, Sight(status))
    assert machine.ask(0, command) is Answer.SEND
    return machine


def test_a_start_and_a_stop_have_their_stated_times():
    for command, status, limit_s in (("start", Status.STOPPED, 30), ("stop", Status.RUNNING, 10)):
        machine = sent(command, status)
        machine.see(limit_s - 0.1, Sight(status))
        assert machine.ask(limit_s - 0.1, "settle") is Answer.WAIT
        machine.see(limit_s + 0.1, Sight(status))
        assert machine.phase is Phase.ENDED and f"{limit_s} s" in str(machine.failure)


def test_a_device_that_is_switched_off_as_it_trips_may_pass_but_is_not_started_again():
    for request, answer in (("finish", Answer.SKIP), ("start", Answer.END)):
        machine = sent("set", Status.RUNNING)
        assert machine.see(1, Sight(Status.TRIPPED, change="The switch went off."))
        machine.see(2, Sight(Status.STOPPED))
        assert machine.ask(2, request) is answer


def test_an_event_that_has_to_wait_too_long_ends_it():
    machine = sent("stop", Status.RUNNING)
    machine.see(2, Sight(Status.SHUTTING_DOWN))
    assert machine.ask(2, "start", late_s=0.9) is Answer.WAIT
    assert machine.ask(2, "start", late_s=1.1) is Answer.END
    assert machine.failure.kind == "late_event" and "not yet stopped" in str(machine.failure)


def test_it_is_not_finished_until_the_device_is_in_the_state_that_was_asked_for():
    for then, answer in ((Status.RUNNING, Answer.SKIP), (Status.STARTING, Answer.END)):
        machine = sent("start", Status.STOPPED)
        machine.see(1, Sight(Status.STARTING))
        assert machine.ask(1, "finish") is Answer.WAIT
        machine.see(31, Sight(then))
        assert machine.ask(31, "finish") is answer
    assert machine.failure.kind == "not_obeyed"


def test_power_that_comes_back_during_a_stop_ends_it_unless_it_only_flickers():
    machine = sent("stop", Status.RUNNING)
    for now, power in ((1, False), (1.5, True), (2, False), (2.5, True), (2.9, True)):
        machine.see(now, Sight(Status.STOPPED, power=power))
    assert machine.phase is Phase.STOPPED
    machine.see(3.1, Sight(Status.STOPPED, power=True))
    assert machine.failure.kind == "not_obeyed"
