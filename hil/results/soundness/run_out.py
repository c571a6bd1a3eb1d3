"""The run-out: the last inputs hold, the plant gets a kick, and each inverter must come to rest."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from controller.codes import Command, Mode
from hil.core.signals import MAIN
from hil.results.checks.findings import trip_finding
from hil.results.findings import Finding, Kind
from hil.results.soundness import rest
from hil.results.soundness.breaker_commands import BreakerOrders
from hil.results.soundness.closings import unsafe_switchings
from hil.results.soundness.commands import Obedience
from hil.results.soundness.conduct import (
    allowed_slips,
    misconduct,
    slip_count,
    slip_finding,
    swing_finding,
    transitions_of,
    whole_slips,
)
from hil.results.soundness.declared_trips import declares_a_trip
from hil.results.soundness.forcing import Cycles, Forcing
from hil.results.soundness.swings import GROUP, Stretch
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.steady import running_islands
from hil.simulation.stepping.engine import Engine

KICK = 0.02  # the power that it causes
FIRST_LOOK_S, SHORTEST_S, LONGEST_S = 0.25, 1.0, 64.0  # the looks come at each doubling


class RunOut:
    """Its owner steps the engine up to each `next_look`. Then `found` has why it fails."""

    def __init__(
        self,
        engine: Engine,
        forcing: Forcing,
        obedience: list[Obedience],
        orders: BreakerOrders | None,
    ) -> None:
        self._orders = orders
        self._engine, self._forcing, self._obedience = engine, forcing, obedience
        self._system, self._scenario = engine.system, engine.system.scenario
        self._rate = self._scenario.plant_rate_hz
        self._begun = False
        self._values = engine.input_values()
        self.found: list[Finding] = []

    def next_look(self) -> int | None:
        """Return the sample to step up to, or None once it is over."""
        if not self._begun:
            if self._is_needless() and not any(self._slips(slip_count)):
                return None
            self._begin()
            return self._scenario.sample_count + self._scenario.sample_at(FIRST_LOOK_S)
        if self._system.catch_up():
            self._forcing.renew()
        self.found = [x.model_copy(update={"in_run_out": True}) for x in self._mishaps()]
        slipped = any(self._slips(whole_slips))
        if self.found or slipped or self._is_needless() or self._has_shown_all():
            self.found[:0] = self._slips(slip_count)
            return None
        return self._engine.sample + self._elapsed

    @property
    def _elapsed(self) -> int:
        return self._engine.sample - self._scenario.sample_count

    @property
    def _running(self) -> tuple[int, ...]:
        return tuple(n for n, unit in enumerate(self._engine.monitor.units) if unit.gates.on)

    def inputs(self) -> Inputs:
        return self._system.timeline.held(self._values, self._running)

    def _is_needless(self) -> bool:
        """Whether all are off for good, or beside a steady state that is known to be stable."""
        if self._is_switching() or any(map(self._is_under_way, range(len(self._obedience)))):
            return False
        if not (inputs := self.inputs()).running:
            return True
        known = not (inputs.network.faults or self._system.black_box)
        if not (steady := self._system.stable_terminals(inputs) if known else {}):
            return False
        changes = self._system.timeline.changes
        if self._system.exact and not changes:
            return True  # it began there
        for n, terminals in steady.items():
            cycles = self._engine.monitor.cycles(n)
            since = cycles["sample"].searchsorted(changes[-1].sample) + 1 if changes else 0
            last = Stretch(cycles[max(since, len(cycles) - GROUP * GROUP) :], self._forcing, n)
            if not rest.is_beside(terminals, self._scenario.units[n], last, self._system.exact):
                return False
        return True

    def _is_switching(self) -> bool:
        """Whether a switch is moving, or a breaker has yet to be closed or opened."""
        gear = self._system.switchgear
        return bool(gear and self._orders and (gear.is_under_way or self._orders.owed))

    def _is_under_way(self, n: int) -> bool:
        """Whether an inverter has yet to start, stop, reset or resume."""
        unit, owed = self._engine.monitor.units[n], self._obedience[n].owed
        if unit.gates.on:
            if unit.mode != Mode.SYNCHRONISING:  # as it is behind an open contactor
                self._obedience[n].owed = None
            return bool(not unit.gates.started or unit.mode != Mode.RUNNING)
        if owed and owed.command == Command.RESET:
            return bool(unit.mode == Mode.TRIPPED)
        return bool(owed or unit.gates.cessation.ceased)

    def _begin(self) -> None:
        scenario, engine, inputs = self._scenario, self._engine, self.inputs()
        self._begun = True
        # A command may take its time, and so may the ramp of the power after a start.
        orders = self._orders.owed if self._orders else []
        waits = [x.owed.due - scenario.sample_count for x in self._obedience if x.owed]
        waits += [x.due - scenario.sample_count for x in orders]
        controls = [unit.controller for unit in scenario.units]
        slow_s = max(x.enter_ramp_s + x.soft_start_s + x.stop_time_s for x in controls)
        self._longest = scenario.sample_at(LONGEST_S / 2 + 2 * slow_s) + 2 * max([0, *waits])
        engine.hold(2 * self._longest)
        # A kick could spoil a closing that is under way, which will be a kick itself.
        for (n, *_), connected in () if self._is_closing() else running_islands(scenario, inputs):
            # It lowers the power, so that the kick itself takes no inverter to its limit.
            power = math.copysign(KICK, engine.power_of(n))
            reactance = min(self._forcing.impedance(inputs.network, n, 1), 1)
            engine.kick(n, power, power * reactance if connected else None)

    def _is_closing(self) -> bool:
        if not ((gear := self._system.switchgear) and self._orders):
            return False
        return gear.is_closing or any(x.closes for x in self._orders.owed)

    def _mishaps(self) -> Iterator[Finding]:
        """Yield what the kernel has found, which is plain at once."""
        scenario, engine = self._scenario, self._engine
        transitions = transitions_of(engine)
        if (gear := self._system.switchgear) and self._orders:
            yield from unsafe_switchings(
                gear, self._system.timeline, transitions, scenario.sample_count
            )
            yield from self._orders.follow(transitions, engine.sample)
        for change in transitions:
            n = scenario.unit_number(change.inverter)
            if change.state == "tripped":
                self._obedience[n].owed = None
                if not self._is_declared(n, change.time_s):
                    cycles = engine.monitor.cycles(n)
                    if swing := Stretch(cycles[cycles["gates"] > 0], self._forcing, n).runaway():
                        yield swing_finding(scenario.units[n].name, swing, self._rate, True)
                    yield trip_finding(change)
        for n, unit in enumerate(engine.monitor.units):
            name, obedience = scenario.units[n].name, self._obedience[n]
            yield from misconduct(name, unit, self._rate)
            if self._is_under_way(n) and obedience.owed and engine.sample > obedience.owed.due:
                if not (unit.mode == Mode.TRIPPED and self._is_declared(n, math.inf)):
                    yield obedience.finding(obedience.owed)
                obedience.owed = None

    def _slips(self, counted: Callable[[Any], int]) -> Iterator[Finding]:
        for unit, monitored in zip(self._scenario.units, self._engine.monitor.units, strict=True):
            if counted(monitored) > allowed_slips(self._scenario, unit.name):
                found = slip_finding(unit.name, monitored, self._rate)
                late = (found.time_s or 0) > self._scenario.duration_s
                yield found.model_copy(update={"in_run_out": late})

    def _is_declared(self, n: int, time_s: float) -> bool:
        inputs = self.inputs()
        inputs = inputs._replace(running=tuple(sorted({n, *inputs.running})))
        steady = self._system.declared_terminals(inputs, n)
        return declares_a_trip(self._forcing.history, inputs, n, steady, time_s)

    def _has_shown_all(self) -> bool:
        """Look at the later half of the run-out. At the last look, what is not shown fails."""
        if self._elapsed < self._scenario.sample_at(SHORTEST_S):
            return False
        last, shown, inputs = self._elapsed >= self._longest, True, self.inputs()
        switched_at = max(self._system.timeline.switched_at, default=0)
        calm_from = self._engine.sample - self._elapsed / 2 - self._scenario.sample_at(FIRST_LOOK_S)
        if self._is_switching() or switched_at > calm_from:
            if last:
                self._find("not_at_rest", MAIN, None, "its switchgear")
            return last
        for n, unit in enumerate(self._engine.monitor.units):
            name, cycles = self._scenario.units[n].name, self._engine.monitor.cycles(n)
            late = Stretch(cycles[len(cycles) // 2 :], self._forcing, n)
            gates = late.cycles["gates"]
            waits = self._is_under_way(n) and not unit.gates.cessation.ceased
            if not (waits or unit.gates.on or gates.any()):
                continue  # it stays off. If it has only ceased, the kernel watches it
            if waits or not (unit.gates.on and gates.all()):
                shown = False
                if last:
                    self._find("not_at_rest", name, None, "its state")
                continue
            creep, what = max(rest.creeps(late, self._rate))
            still = rest.is_still(late) and rest.shows_a_creep(late, self._rate)
            # An inrush can swell and ebb for many seconds, so only the last look convicts there.
            too_soon = self._scenario.layout.site.saturates and not last
            if not (still or too_soon) and (swing := late.swing(ends=last)):
                self.found.append(swing_finding(name, swing, self._rate, in_run_out=True))
            elif creep <= rest.CREEP and (still or last):
                self._judge_latch(inputs, n, late.cycles)
            elif last:
                self._find("not_at_rest", name, creep, what)
            else:
                shown = False
        return shown or last or bool(self.found)

    def _judge_latch(self, inputs: Inputs, n: int, cycles: Cycles) -> None:
        """The declared law's steady state is known only for a balanced network and source."""
        unit = self._scenario.units[n]
        if not rest.is_limited(unit, cycles) or self._forcing.has_unbalanced_fault(
            inputs.network, n
        ):
            return
        steady = self._system.declared_terminals(inputs, n)
        if steady and rest.is_latched(steady, cycles):
            words = (
                f"{cycles['e_mag'][-1]:.2f} pu of voltage. Its declared law has a steady state "
                f"with {steady.i_mag:.2f} and {steady.e_mag:.2f} pu"
            )
            self._find("latched", unit.name, float(cycles["i_mag"][-1]), words)

    def _find(self, kind: Kind, inverter: str, value: float | None, detail: str) -> None:
        time_s = self._engine.sample / self._rate
        self.found.append(
            Finding(
                kind=kind,
                inverter=inverter,
                time_s=time_s,
                value=value,
                in_run_out=True,
                detail=detail,
            )
        )
