"""A system is a controller together with its plant, ready for the loop to step."""

from abc import ABC, abstractmethod
from typing import Any

from hil.runs.signals import SIGNALS
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs


class System(ABC):
    """Building one checks the input and touches nothing. `start` then sets its state."""

    columns: tuple[str, ...] = SIGNALS

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.notes: list[str] = []

    @abstractmethod
    def start(self, inputs: Inputs) -> tuple[Any, int]:
        """Take up the steady state. Return the kernel's `loop_system` and its first sample.

        A first sample below 0 asks for a run-in, in which what the steady state leaves out settles.
        """

    @abstractmethod
    def growth_rate(self, inputs: Inputs) -> float:
        """Return the rate, in 1/s, at which the least stable mode grows at these inputs."""

    def instability_advice(self) -> str:
        return "Change the gains, or the grid."
