"""A run as plain data, from which any process can build its session."""

from pathlib import Path
from typing import NamedTuple

from hil.results import folder as layout
from hil.results.provenance import Provenance, from_anywhere, options, provenance_of
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.attached import ControllerLike, is_file
from hil.simulation.controllers.instruments import PLAIN, Instruments
from hil.simulation.stepping.tap import Tap
from hil.simulation.timing import Realtime
from hil.studies.runs.session import Session


class Job(NamedTuple):
    scenario: Scenario
    plant: str
    controller: ControllerLike
    realtime: Realtime | None
    overwrite: bool
    keep_trace: bool = True
    provenance: Provenance | None = None
    instruments: Instruments = PLAIN
    tapped: bool = False  # whether its pacer has a `Tap`

    @property
    def has_users_code(self) -> bool:
        codes = [self.controller, *(unit.code for unit in self.scenario.inverters)]
        return any(map(is_file, codes))

    def session(self, folder: Path | None) -> Session:
        with self.instruments.applied():
            session = Session(
                self.scenario, self.plant, self.controller, self.realtime, folder, self.provenance
            )
        if self.tapped and session.pacer:
            session.pacer.tap = Tap(session.system)
        return session

    def with_provenance(self) -> "Job":
        pacing = {"realtime": True, **self.realtime.model_dump()} if self.realtime else {}
        chosen = options(plant=self.plant, controller=from_anywhere(self.controller), **pacing)
        command = ["run", layout.SCENARIO, *chosen, *options(sanitize=self.instruments.sanitize)]
        return self._replace(provenance=provenance_of([self.scenario], self.controller, command))
