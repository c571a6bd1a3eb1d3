"""A system is a controller together with its plant, ready for the loop to step."""

from abc import ABC, abstractmethod
from typing import Any

from hil.analysis.linear import Linear
from hil.errors import InputError
from hil.runs.signals import Envelope
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs


class System(ABC):
    """Building one checks the input and touches nothing. `start` then sets its state."""

    def __init__(self, scenario: Scenario, plant: str, columns: tuple[str, ...]) -> None:
        self.scenario, self.plant, self.columns = scenario, plant, columns
        self.notes: list[str] = []
        for n, check in enumerate(scenario.checks):
            if check.signal not in columns:
                raise InputError(
                    f"{scenario.name}: checks[{n}] needs {check.signal}, which this plant and "
                    "controller do not give. Remove the check, or choose others."
                )

    @abstractmethod
    def start(self, inputs: Inputs) -> tuple[Any, int]:
        """Take up the steady state. Return the kernel's `loop_system` and its first sample.

        A first sample below 0 asks for a run-in, in which what the steady state leaves out settles.
        """

    @abstractmethod
    def linearise(self, inputs: Inputs) -> Linear:
        """Return the loop near its steady state at these inputs."""

    def instability_advice(self) -> str:
        return "Change the gains, or the grid."

    def analysis_notes(self) -> list[str]:
        """Return what the linearised loop leaves out."""
        return []

    def closing_notes(self, envelope: Envelope) -> list[str]:
        """Return what the reader should know, now that the run is over."""
        return []
