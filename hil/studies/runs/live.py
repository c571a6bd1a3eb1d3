"""A real-time run that can be watched and changed while it goes."""

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from pydantic_core import PydanticCustomError

from c_kernels.arrays import Reals
from hil.core import interrupts
from hil.core.errors import BenchError, InputError
from hil.core.files.tables import validated
from hil.results.history import History
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.consistency import check_event
from hil.scenarios.events import (
    DISTORTING_KEYS,
    GRID_KEYS,
    NETWORK_KEYS,
    UNIT_KEYS,
    Event,
    changes_the_network,
)
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.controllers.needs import refuse_a_command
from hil.simulation.systems.choice import build_system
from hil.simulation.systems.sampled_system import SampledSystem
from hil.simulation.timing import Realtime, Timing
from hil.studies.runs.isolation import execute_apart
from hil.studies.runs.job import Job
from hil.studies.runs.remote import Remote, grid_inputs

HISTORY_S = 10.0
MAX_HISTORY_ROWS = 200_000
FOR_EVER_S = 1e9


class Live:
    """A real-time run that you can change. It begins when a `with` block begins, and ends with it.

    With `endless`, it ignores the scenario's duration and checks, and keeps no trace. A controller
    from a file runs in another process. It ends the run with a failure if it crashes, or if one
    call of it takes longer than `hang_s`.
    """

    _tapped, _history_s = False, HISTORY_S

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        plant: str = "full",
        controller: ControllerLike = "firmware",
        realtime: Realtime | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        endless: bool = False,
        hang_s: float = 10.0,
    ) -> None:
        """Prepare the run.

        Args:
            scenario: A `Scenario`, or the path of a scenario file.
            plant: The plant: "full", "switched", "reduced", "reduced-inductive" or
                "reduced-resistive".
            controller: "firmware", "continuous", "arm", the URL of a link, or your own controller.
            realtime: How to pace the run to the clock.
            out: The folder to write the results to. Without one, nothing is written.
            overwrite: Whether to replace what the bench wrote there before.
            endless: Whether to run until it is stopped.
            hang_s: A controller from a file fails the run if one call of it takes longer than this.
        """
        self.scenario = as_scenario(scenario)
        if endless:
            steady = self.scenario.changed(
                checks=[], record_rate_hz=None, duration_s=self._last_s()
            )
            system = build_system(steady, plant, controller)
            plant = system.plant  # "reduced" has chosen its model
            self.scenario = system.scenario.model_copy(update={"duration_s": FOR_EVER_S})
        job = Job(
            self.scenario,
            plant,
            controller,
            realtime or Realtime(),
            overwrite,
            not endless,
            tapped=self._tapped,
        )
        self._job = job.with_provenance()
        self._session = self._job.session(None if out is None else Path(out))
        self.scenario, self._hang_s = self._session.scenario, hang_s
        rows = min(int(self._history_s * self.scenario.row_rate_hz) + 1, MAX_HISTORY_ROWS)
        self._history = History(self._session.system.columns, rows)
        self._session.listeners.append(self._take)
        self._begun, self._ended = threading.Event(), False
        assert self._session.pacer
        self._pacer = self._session.pacer
        self._remote = Remote(self._session) if self._job.has_users_code else None
        self._loop = self._remote or self._pacer

    def _last_s(self) -> float:
        return max((event.time_s for event in self.scenario.events), default=0) + 1

    def _take(self, rows: Reals) -> None:
        self._history.append(rows)
        self._begun.set()

    def __enter__(self) -> Self:
        try:
            with interrupts.deferred():
                pool = ThreadPoolExecutor(1, "hil-live")
                self._running = pool.submit(self._execute)
                pool.shutdown(wait=False)
                while not self._begun.wait(interrupts.TURN_S):
                    interrupts.let_in()
            if not self.running and not len(self.recent()):
                raise BenchError(" ".join(self.wait().reasons))
        except BaseException:
            self._loop.stop()
            raise
        return self

    def _execute(self) -> Result:
        try:
            if self._remote:
                return execute_apart(self._job, self._session, self._hang_s, remote=self._remote)
            return self._session.execute(self._job.overwrite, keep_trace=self._job.keep_trace)
        finally:
            self._ended = True
            self._begun.set()

    def __exit__(self, kind: type | None, error: object, traceback: TracebackType | None) -> None:
        self._loop.stop()
        with interrupts.deferred():
            wait([self._running])

    @property
    def running(self) -> bool:
        """Whether the run still goes on."""
        return not self._ended

    @property
    def timing(self) -> Timing:
        """The timing so far."""
        return self._pacer.timing()

    @property
    def missed(self) -> int:
        """How many deadlines have been missed so far."""
        return int(self._pacer.kernel.missed)

    @property
    def grid_voltage(self) -> float:
        """The source's voltage now, in per unit."""
        return self._input("grid_voltage")

    @property
    def grid_angle_deg(self) -> float:
        """The source's angle now, in degrees."""
        return math.degrees(self._input("grid_angle_deg"))

    def _input(self, key: str) -> float:
        return (self._remote.grid_inputs if self._remote else grid_inputs(self._session))[key]

    def set(self, **changes: Any) -> float:
        """Apply the keys of an event now, such as `set(p_ref=0.8, ramp_s=1)`. Return its time.

        Set points, the DC voltage, the grid's source, `command` and `parameters` can be changed.
        If the scenario is `switchable`, so can breakers, faults and loads. Those take a moment.

        Args:
            changes: Keys of an [event](keys.md#events), in their own units.
        """
        if changes_the_network(event := self._checked(changes)):
            return self._loop.plan(event)[0].time_s
        return self._loop.post(event)

    def _checked(self, changes: dict[str, Any]) -> Event:
        event = validated(Event, changes | {"time_s": 0}, "A live change")
        allowed = {*GRID_KEYS, *UNIT_KEYS, "command", "parameters", *NETWORK_KEYS} - {"line"}
        if self.scenario.grid.recording:
            allowed -= set(GRID_KEYS)
        if not self.scenario.distorted:
            allowed -= set(DISTORTING_KEYS)
        if not isinstance(self._session.system, SampledSystem):
            allowed -= {"command", "dc_voltage_v", "parameters", *NETWORK_KEYS}
        if refused := sorted(event.changes.keys() - allowed):
            raise InputError(f"{refused[0]} cannot be changed in this run while it goes.")
        if changes_the_network(event) and not self.scenario.switchable:
            raise InputError(
                "The network cannot be changed in this run while it goes. Give the scenario "
                "switchable = true."
            )
        if event.fault and self.scenario.sample_at(event.fault.clear_s) < 1:
            raise InputError("A live change: fault.clear_s is under one sample. Raise it.")
        try:
            event = self.scenario.in_per_unit(event, "A live change.")
            check_event(self.scenario, self.scenario.compiled, event, "A live change")
        except PydanticCustomError as error:
            raise InputError(error.message().replace(".", ": ", 1)) from None
        if controller := self._session.system.attached.get(
            self.scenario.unit_number(event.inverter)
        ):
            refuse_a_command(event.command, controller.lacks)
        if isinstance(system := self._session.system, SampledSystem):
            system.refuse_a_live_change(event)
        return event

    def _play(self, events: list[Event]) -> float:
        """Apply events of the grid by the plant's samples: see `Pacer.play`."""
        return self._loop.play(events)

    def recent(self, seconds: float = HISTORY_S) -> Trace:
        """Return the newest rows, from 10 s back at most.

        Args:
            seconds: How far to look back (s).
        """
        return self._history.newest(max(1, round(seconds * self.scenario.row_rate_hz)))

    def latest(self) -> dict[str, float]:
        """Return the newest row."""
        newest = self._history.newest(1)
        return {name: float(newest[name][0]) for name in newest.columns}

    def wait(self) -> Result:
        """Let the run come to its end."""
        return interrupts.result_of(self._running)

    def stop(self) -> Result:
        """End the run now. Unless it had come to its end, it is incomplete."""
        self._loop.stop()
        return self.wait()
