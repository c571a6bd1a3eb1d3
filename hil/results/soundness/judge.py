"""The verdict on a run: its checks, and all that it must show whatever they say."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from controller.codes import Mode
from hil.core.signals import MAIN, Envelope, of_inverter
from hil.results.checks.findings import Findings
from hil.results.checks.results import Evidence, windows_of
from hil.results.findings import Finding
from hil.results.soundness import conduct
from hil.results.soundness.breaker_commands import BreakerOrders
from hil.results.soundness.closings import switchings_of, unsafe_switchings
from hil.results.soundness.commands import Obedience
from hil.results.soundness.forcing import Cycles, Forcing
from hil.results.soundness.run_out import RunOut
from hil.results.soundness.stability import in_service, judge_stability, points_in_service
from hil.results.soundness.start_up import judge_start_up, start_up_trips, start_up_windows
from hil.results.soundness.swings import GROUP, Stretch
from hil.scenarios.scenario import Scenario
from hil.simulation.stepping.engine import Engine
from hil.simulation.stepping.windows import Window
from hil.simulation.systems.system import System

BLOCK, OVERLAP = 1 << 18, 1 << 13  # in cycles: a longer stretch is searched in parts
FOR_GOOD = 2**62  # samples


def monitored_windows(system: System) -> list[Window]:
    """Return all that the loop must monitor for the `Judge`."""
    starting = [window for own in start_up_windows(system).values() for window in own]
    return _windows_of_checks(system.scenario) + starting


def _windows_of_checks(scenario: Scenario) -> list[Window]:
    return [window for check in scenario.checks for window in windows_of(scenario, check)]


class Judge:
    """Build it when the run has ended, step up to each `next_look`, and then `conclude`.

    A board at the far end of a link waits meanwhile, so all that takes long comes last.
    """

    def __init__(self, engine: Engine, into: Findings) -> None:
        self._engine, self._into, self._system = engine, into, engine.system
        self._scenario = scenario = engine.system.scenario
        self._rate, self.samples = scenario.plant_rate_hz, max(engine.sample, 0)
        self._system.catch_up()
        self._seen, self._forcing = engine.seen(), Forcing(engine.system)
        monitor, names = engine.monitor, [unit.name for unit in scenario.units]
        self._cycles = [monitor.cycles(n) for n in range(len(names))]
        self._slips = dict(zip(names, map(conduct.slip_count, monitor.units), strict=True))
        self._obedience = [Obedience(self._system.timeline, *x) for x in enumerate(self._cycles)]
        gear = self._system.switchgear
        self._orders = BreakerOrders(gear, self._system.timeline) if gear else None
        self._run_out: RunOut | None = None
        if self.samples == scenario.sample_count and not scenario.open_end:
            self._run_out = RunOut(engine, self._forcing, self._obedience, self._orders)

        into.transitions = conduct.transitions_of(engine)
        if self._system.black_box:
            self._judge_start_up()
        elif self.samples:
            self._judge_operating_points()
        into.judge_trips(scenario)
        first = len(into.found)
        into.found += self._misconduct()
        wholes = zip(names, map(conduct.whole_slips, monitor.units), strict=True)
        if into.found or any(n > conduct.allowed_slips(scenario, name) for name, n in wholes):
            self._run_out = None  # nothing that follows could make it pass
        if not self._run_out:
            into.found[first:first] = [
                conduct.slip_finding(name, unit, self._rate)
                for name, unit in zip(names, monitor.units, strict=True)
                if self._slips[name] and not _counts_slips(scenario, name)
            ]
        self._looking = self._run_out is not None

    def next_look(self) -> int | None:
        """Return the sample up to which the run-out must be stepped, or None once it is over."""
        until = None
        if self._run_out and self._looking and not self._into.found:
            until = self._run_out.next_look()
        self._looking = until is not None
        return until

    def conclude(self) -> None:
        into, scenario = self._into, self._scenario
        complete = self.samples == scenario.sample_count
        if gear := self._system.switchgear:
            into.switchings = switchings_of(gear, self._rate)
        into.notes += self._orders.notes() if self._orders else ()
        swings = list(self._swings())
        into.found += swings
        if complete and not self._run_out:
            into.found += self._overdue()
        slips = self._slips if complete else {}
        into.judge_checks(scenario, Evidence(self._seen, into.transitions, slips))
        if self._run_out:
            swinging = {(x.inverter, x.kind.endswith("swing")) for x in swings}
            into.found += [
                x
                for x in self._run_out.found
                if (x.inverter, x.kind.endswith("swing")) not in swinging
            ]

    def failed_run_out(self) -> Envelope | None:
        """Return the mean of each cycle of the run-out, if that has failed."""
        late = [x for x in self._into.found if x.in_run_out]
        if not (late or (self._run_out and self._run_out.found)):
            return None
        monitor, hz = self._engine.monitor, self._scenario.ratings.frequency_hz
        if not len(samples := monitor.cycles(0)["sample"]):
            return None
        means = {"time_s": samples / self._rate}
        for n, unit in enumerate(self._scenario.units):
            x = monitor.cycles(n)
            own = {key: x[key] for key in ("i_mag", "e_mag", "p", "q", "ripple")}
            for key, values in (own | {"frequency_hz": hz * x["omega"]}).items():
                means[of_inverter(unit.name, key)] = np.interp(samples, x["sample"], values)
        return Envelope(means, means)

    def _judge_start_up(self) -> None:
        into, monitor = self._into, self._engine.monitor
        found, notes = judge_start_up(self._system, monitor, self._seen)
        into.found += found
        into.notes += notes
        # The monitor sees a trip from the run-in once more, as a change at time 0.
        trips = start_up_trips(self._system, monitor)
        again = [(0, "tripped", trip.inverter) for trip in trips]
        later = [x for x in into.transitions if (x.time_s, x.state, x.inverter) not in again]
        into.transitions = trips + later

    def _judge_operating_points(self) -> None:
        monitor = self._engine.kernel.monitor
        changes = monitor.changes[0 : monitor.change_count]
        modes = [(x.sample, x.unit, x.mode == Mode.RUNNING) for x in changes]
        points = points_in_service(self._system, modes, self.samples)
        if self._run_out and (last := in_service(self._system, self._run_out.inputs())).running:
            since = points.pop()[0].start if points and points[-1][1] == last else self.samples
            points.append((range(since, FOR_GOOD), last))
        judge_stability(self._system, points, any(self._slips.values()), self._into)

    def _misconduct(self) -> Iterator[Finding]:
        scenario, monitor = self._scenario, self._engine.monitor
        if self._engine.kernel.monitor.change_count == len(monitor.changes):
            yield Finding(kind="too_many_changes", value=len(monitor.changes))
        for unit, monitored, obedience in zip(
            scenario.units, monitor.units, self._obedience, strict=True
        ):
            yield from conduct.misconduct(unit.name, monitored, self._rate)
            yield from obedience.follow(self._into.transitions, self.samples)
        if (gear := self._system.switchgear) and self._orders and gear.kernel:
            yield from unsafe_switchings(gear, self._system.timeline, self._into.transitions)
            yield from self._orders.follow(self._into.transitions, self.samples)

    def _overdue(self) -> Iterator[Finding]:
        """With no run-out, a command counts as disobeyed only if its time is up."""
        for obedience in self._obedience:
            if obedience.owed and obedience.owed.due < self.samples:
                yield obedience.finding(obedience.owed)

    def _swings(self) -> Iterator[Finding]:
        """Yield the first swing of each inverter. A run-out judges one that is left at the end."""
        # A slipping pole swings everything in its island, and has been judged already.
        slips_at = list(map(conduct.first_slip, self._engine.monitor.units))
        first_slip = min(slips_at)
        for n, unit in enumerate(self._scenario.units):
            for cycles, ends in self._stretches(n):
                if (last := cycles["sample"][-1]) > first_slip and any(
                    last > slips_at[x] for x in self._system.timeline.units_beside(n, last)
                ):
                    continue
                if self._is_an_inrush(cycles, ends):
                    continue
                if swing := Stretch(cycles, self._forcing, n).swing(ends):
                    yield conduct.swing_finding(unit.name, swing, self._rate)
                    break

    def _is_an_inrush(self, cycles: Cycles, ends: bool) -> bool:
        """Whether they follow a last event beside a core, and the run-out has found rest."""
        are_last = not ends and len(cycles) < BLOCK
        return are_last and self._scenario.layout.site.saturates and not self._forcing.moves(cycles)

    def _stretches(self, unit: int) -> Iterator[tuple[Cycles, bool]]:
        """Yield the cycles between two breaks or changes of state, and whether they end there.

        The first takes in the later half of a run-in.
        """
        scenario, cycles = self._scenario, self._cycles[unit]
        bounds = {-scenario.sample_at(scenario.run_in_s / 2), self.samples}
        bounds |= {*self._forcing.breaks(unit)}
        for change in self._into.transitions:
            at = scenario.sample_at(change.time_s)
            if scenario.unit_number(change.inverter) in self._system.timeline.units_beside(
                unit, at
            ):
                bounds.add(at)
        places = cycles["sample"].searchsorted(sorted(x for x in bounds if x <= self.samples))
        for first, end in pairwise(places.tolist()):
            if end - first <= GROUP * GROUP or not cycles["gates"][end - 1]:
                continue
            ends = end < places[-1] or not self._run_out or bool(self._run_out.found)
            for start in range(first + 1, max(end - OVERLAP, first + 2), BLOCK - OVERLAP):
                yield cycles[start : min(start + BLOCK, end)], ends and start + BLOCK >= end


def _counts_slips(scenario: Scenario, inverter: str) -> bool:
    return any(x.kind == "pole_slips" and (x.inverter or MAIN) == inverter for x in scenario.checks)
