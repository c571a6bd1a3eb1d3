"""A live run under the scope: its network can be switched, and its last samples are all kept."""

import math
from collections.abc import Sequence
from typing import Any

import oslex

from c_kernels.arrays import Reals
from hil.results.history import History
from hil.results.provenance import from_anywhere, options
from hil.results.trace import Trace, values_in
from hil.scenarios.events import Event
from hil.scenarios.loading import ScenarioLike, as_scenario, resolved_toml
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.stepping.readings import Readings
from hil.simulation.stepping.tap import Tapped
from hil.simulation.systems.sampled_system import SampledSystem
from hil.studies.runs.live import Live

KEPT_S, MOST_CELLS = 12.0, 1 << 24
AFTERMATH_S = 1.0  # that a saved scenario has at least, after the last change


class Watched(Live):
    """It gives all `signals` for the last `kept_s`, whatever the scenario records."""

    _tapped, _history_s = True, 1.0  # of the trace, whose rows the samples include

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        plant: str = "full",
        controller: ControllerLike = "firmware",
        **more: Any,
    ) -> None:
        scenario = as_scenario(scenario)
        has_a_circuit = plant in ("full", "switched") and controller != "continuous"
        if has_a_circuit and scenario.switchable is None:
            scenario = scenario.changed(switchable=True)
        super().__init__(scenario, plant=plant, controller=controller, **more)
        self.system = system = self._session.system
        tap = self._pacer.tap
        assert tap
        self.kept_s = min(KEPT_S, MOST_CELLS / len(tap.columns) / self.scenario.plant_rate_hz)
        self._samples = History(tap.columns, self.scenario.sample_at(self.kept_s))
        self.readings = Readings(system) if isinstance(system, SampledSystem) else None
        of_the_site = self.readings.signals if self.readings else ()
        self.signals = tuple(dict.fromkeys([*system.columns[1:], *of_the_site]))
        tap.listeners.append(self._take_samples)

    def _take_samples(self, tapped: Tapped) -> None:
        if self.readings:
            self.readings.learn(tapped.networks)
        self._samples.append(tapped.rows)

    def samples(self, seconds: float) -> Trace:
        """Return those of so many last seconds, and at least the newest, if there is one."""
        return self._samples.view(max(1, self.scenario.sample_at(min(seconds, self.kept_s))))

    def circuit_of(self, samples: Trace) -> Reals:
        """Return the columns that the `readings` take."""
        return values_in(samples)[:, len(self.system.row) :]

    def values(self, samples: Trace, signals: Sequence[str]) -> dict[str, Reals]:
        others = [x for x in signals if x not in self.system.columns]
        found = self.readings.values(self.circuit_of(samples), others) if self.readings else {}
        return {x: found[x] if x in found else samples[x] for x in signals}

    def checked(self, changes: dict[str, Any]) -> Event:
        """Return the event, or raise why the run does not take it."""
        return self._checked(changes)

    def sag(self, voltage: float, lasting_s: float) -> float:
        """Return when it begins. After it, the voltage is what it would have been without it."""
        return self._loop.plan(self.checked({"grid_voltage": voltage}), lasting_s)[0].time_s

    @property
    def changes(self) -> list[Event]:
        """The live ones so far, each with its time."""
        return self._pacer.logged

    def saved(self) -> str:
        """Return a scenario file that repeats the run up to now."""
        changes, newest = self.changes, self.samples(0)["time_s"]
        ends = [x.time_s + (x.fault.clear_s if x.fault else 0) + AFTERMATH_S for x in changes]
        end_s = min(math.ceil(max([*newest, *ends, 1])), self.scenario.duration_s)
        whole = self.scenario.with_later_events(changes)
        events = [x for x in whole.events if whole.sample_at(x.time_s) < whole.sample_at(end_s)]
        cut = {
            "duration_s": float(end_s),
            "events": tuple(sorted(events, key=lambda x: whole.sample_at(x.time_s))),
            "checks": tuple(x for x in whole.checks if (x.to_s or whole.duration_s) <= end_s),
            "captures": whole.captures * (end_s == whole.duration_s),
        }
        chosen = options(plant=self._job.plant, controller=from_anywhere(self._job.controller))
        command = " ".join(oslex.join(["hil", "run", "scenario.toml", *chosen]).splitlines())
        return f"# {command}\n{resolved_toml(whole.model_copy(update=cut))}"
