"""A live run as the source of the scope."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from c_kernels.arrays import Reals
from hil.core.errors import BenchError, InputError
from hil.pages.scope.requests import Request
from hil.pages.scope.site import SiteView
from hil.pages.scope.source import Source
from hil.pages.scope.trigger import MARGIN_S, SAG, Around
from hil.results.trace import Trace
from hil.simulation.controllers.values import spelt_as
from hil.simulation.stepping.tap import topologies_in
from hil.simulation.systems.flows import Flows
from hil.studies.runs.watched import Watched
from plant.layout import LOAD
from plant.network import Network

OVERLOAD = 2  # per unit. That is deep in the current limit, and more is likely meant as percent
HEAVY = 10  # times all that a site has. A larger load is likely meant in W
MOST_PLANNED = 30  # of the scenario's own events, that the page lists
COMMANDS = ("start", "stop", "reset", "synchronise", "island")


class PlantSource(Source):
    """With `drive`, the main inverter is behind an emulated device, which keeps to its rating."""

    emulated, span_s = True, 5.0

    def __init__(self, live: Watched, drive: Callable[..., object] | None = None) -> None:
        self._live, scenario, units = live, live.scenario, live.scenario.units
        self.around = Around(0.1, 0.4, max(live.kept_s - 4 * MARGIN_S, live.kept_s / 2))
        self.cycle_s = 1 / scenario.ratings.frequency_hz
        super().__init__(scenario.name, {x.name: x.ratings.power_va for x in units}, live.signals)
        self._drive_main, self.most_power = drive or live.set, 1 if drive else OVERLOAD
        self.faults = {units[n].name: x.faults for n, x in live.system.attached.items()}
        self._site, self._flows = SiteView(scenario), Flows()
        self.sheets, self._sag_ends_s = self._site.sheets, -math.inf
        self._network: Network | None = None
        self._planned = sorted(scenario.events, key=lambda x: x.time_s)
        self._tunings = [x for x in scenario.events if x.parameters]

    def _recent(self, seconds: float) -> Trace:
        return self._live.samples(seconds)

    def _values(self, rows: Trace, signals: Sequence[str]) -> dict[str, Reals]:
        return self._live.values(rows, signals)

    def _see(self, rows: Trace) -> None:
        """Capture each change of the network, whoever has made it."""
        if not (readings := self._live.readings):
            return
        circuit = self._live.circuit_of(rows)
        for _, own in topologies_in(circuit):
            before, self._network = self._network, readings.network(circuit[own])
            if before not in (None, self._network):
                label = "Fault" if self._network.faults else "Switching"
                self._trigger.fire(label, float(rows["time_s"][own.start]))

    def _missed(self) -> str:
        return f"{self._live.missed} missed deadlines"

    def _commands(self, inverter: str) -> Sequence[str]:
        taken = []
        for command in COMMANDS:
            with suppress(InputError):
                self._live.checked({"inverter": inverter, "command": command})
                taken.append(command)
        return taken

    def saved(self) -> str:
        return self._live.saved()

    def panel(self) -> dict[str, Any]:
        panel, attached = super().panel(), self._live.system.attached
        for n, inverter in enumerate(panel["things"]):
            tunable = attached[n].tunable if n in attached else {}
            inverter["parameters"] = [
                {"name": x.name, "unit": x.unit, "value": _if_finite(first)}
                for x, first in tunable.items()
            ]
        panel["things"] += self._site.things(self._live.signals)
        return panel | {"has_flows": bool(self._live.readings)}

    def status(self) -> dict[str, Any]:
        status, live = super().status(), self._live
        scenario, now_s = live.scenario, status["latest"].get("time_s", 0.0)
        if not self.ended and scenario.sample_at(now_s) + 1 >= scenario.sample_count:
            status["ended"] = "The run has come to its end, and is being judged."
        for event in sorted(self._tunings, key=lambda x: x.time_s):
            if event.time_s <= now_s:
                number = scenario.unit_number(event.inverter)
                names = [x.name for x in live.system.attached[number].tunable]
                changed = {spelt_as(x, names): y for x, y in (event.parameters or {}).items()}
                status["inverters"][number].setdefault("parameters", {}).update(changed)
        past = self._planned[: bisect_right(self._planned, now_s, key=lambda x: x.time_s)]
        status["done"] += [
            {"time_s": scenario.sample_at(x.time_s) / scenario.plant_rate_hz, "planned": True}
            | {"text": f"Scenario: {x.describe()}"}
            for x in past[-MOST_PLANNED:]
        ]
        return status | {"site": self._site_values(now_s)}

    def _site_values(self, now_s: float) -> dict[str, dict[str, Any]]:
        live, readings = self._live, self._live.readings
        if readings and len(rows := live.samples(1.5 / live.scenario.ratings.frequency_hz)):
            circuit = live.circuit_of(rows)
            network, self._flows = readings.network(circuit), readings.flows(circuit) or self._flows
        else:
            network = live.system.timeline.network_at(live.scenario.sample_at(now_s))
        return self._site.values(network, self._flows)

    def _last_words(self) -> str:
        if self._live.running:
            return "The bench was stopped, and the emulated plant with it."
        try:
            result = self._live.wait()
        except BenchError as error:
            return f"The run has ended. {error}"
        verdict = "passed." if result.passed else f"failed. {' '.join(result.reasons[:1])}"
        return f"The run has ended, and {verdict}"

    def _drive(self, inverter: str, **changes: Any) -> object:
        number = self._live.scenario.unit_number(inverter)
        self._refuse_what_follows_a_file(changes.keys() - {"command"}, number)
        return (
            self._live.set(inverter=inverter, **changes) if number else self._drive_main(**changes)
        )

    def _refuse_what_follows_a_file(self, keys: set[str], unit: int = 0) -> None:
        """The file would undo the change, and no scenario can hold both."""
        for key in sorted(keys):
            if self._live.system.timeline.follows_a_file(key, unit):
                raise InputError(f"{key} follows a file in this run, so it cannot be set.")

    def _disturb(self, request: Request, inverter: str) -> None:
        live = self._live
        if request.jump_deg is not None:
            self._refuse_what_follows_a_file({"grid_angle_deg"})
            time_s = live.set(grid_angle_deg=live.grid_angle_deg + request.jump_deg)
            self._capture("Jump", time_s, f"Phase jump of {request.jump_deg:g}°")
        if request.sag_to is not None:
            self._sag(request.sag_to, request.sag_s)
        if request.breaker is not None:
            self._operate(request.breaker, request.closed)
        if request.fault_bus is not None:
            self._fault(request)
        if request.load is not None:
            self._change_load(request)
        if request.parameter is not None:
            given = {"inverter": inverter, "parameters": {request.parameter.strip(): request.value}}
            time_s = live.set(**given)
            self._tunings.append(live.checked(given).model_copy(update={"time_s": time_s}))
            self._note(time_s, f"{request.parameter.strip()} = {request.value:g}", inverter)
            self._trigger.fire("Change", time_s)

    def _capture(self, label: str, time_s: float, words: str, lasting_s: float = 0) -> None:
        self._note(time_s, words)
        self._trigger.fire(label, time_s, lasting_s)

    def _sag(self, voltage: float, lasting_s: float) -> None:
        self._refuse_what_follows_a_file({"grid_voltage"})
        self._refuse_less_than_a_sample("The sag's length", lasting_s)
        if self._latest.get("time_s", 0) < self._sag_ends_s:
            raise InputError(f"A sag is on already, until {self._sag_ends_s:.3f} s.")
        time_s = self._live.sag(voltage, lasting_s)
        self._sag_ends_s, words = time_s + lasting_s, f"Sag to {voltage:g} pu for {lasting_s:g} s"
        own = (x.time_s for x in self._live.scenario.events if x.grid_voltage is not None)
        if taken_s := min((x for x in own if time_s < x < self._sag_ends_s), default=None):
            words += f". The scenario sets the voltage at {taken_s:g} s"
        self._capture(SAG, time_s, words, lasting_s)

    def _refuse_less_than_a_sample(self, what: str, lasting_s: float) -> None:
        if lasting_s < (least_s := 1 / self._live.scenario.plant_rate_hz):
            raise InputError(f"{what} cannot be {lasting_s:g} s. One sample is {least_s:g} s.")

    def _operate(self, name: str, closed: bool) -> None:
        of_the_grid = {"breaker": "closed" if closed else "open"}
        time_s = self._live.set(**({"close" if closed else "open": name} if name else of_the_grid))
        words = f"{'Close' if closed else 'Open'} " + (name or "the grid's breaker")
        self._capture("Switching", time_s, words)

    def _fault(self, request: Request) -> None:
        bus, phases, lasting_s = request.fault_bus, request.fault_phases, request.fault_s or 0.0
        self._refuse_less_than_a_sample("The fault's length", lasting_s)
        through = {"r_ohm": request.fault_ohm} if request.fault_ohm else {}
        time_s = self._live.set(
            fault={"bus": bus, "phases": phases, "clear_s": lasting_s} | through
        )
        words = f"Fault {phases} at {bus} for {lasting_s:g} s"
        self._capture("Fault", time_s, words + f", {request.fault_ohm} Ω" * len(through), lasting_s)

    def _change_load(self, request: Request) -> None:
        scenario, kw, kvar = self._live.scenario, request.load_kw or 0.0, request.load_kvar or 0.0
        sizes = [*self.ratings_va.values(), *(x.power_va for x in scenario.transformers)]
        most_kw = HEAVY * sum([*sizes, *(math.hypot(x.p_w, x.q_var) for x in scenario.loads)]) / 1e3
        request.check_range("load_kw", " kW", 0, most_kw)
        request.check_range("load_kvar", " kvar", -most_kw, most_kw)
        powers = {"p_w": 1e3 * kw, "q_var": 1e3 * kvar}
        named = {"demand": {"load": request.load, **powers}}
        time_s = self._live.set(**({"load": powers} if request.load == LOAD else named))
        self._capture("Load step", time_s, f"{request.load}: {kw:g} kW, {kvar:g} kvar")


def _if_finite(value: object) -> float | None:
    return value if isinstance(value, int | float) and math.isfinite(value) else None
