"""A system is controllers together with their plant, ready for the loop to step."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from c_kernels._native import ffi
from controller.table import nearest
from hil.core.errors import InputError, NoSteadyStateError
from hil.core.signals import Envelope, column_named, is_controllers, phases_of
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Change, Inputs, Timeline, changes_of
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.steady import Terminals, declared_terminals
from hil.simulation.controllers.attached import Attached
from hil.simulation.systems.switchgear import Switchgear
from plant.network import Network
from plant.sequences import admittances

MAX_OWN_SIGNALS = 500  # of all the users' controllers of a run


class System(ABC):
    """Building one checks the input and touches nothing. `start` then sets its state."""

    fast_kernel: Any = None  # its `loop_sampled`, if it can run on the fast path
    sampled = True  # whether its controllers step once in a sample, and not continuously
    switched = False  # whether its currents and voltages ripple between samples
    slow_between = False  # whether to look between samples takes longer than a step
    first_omegas: Sequence[float] = (1.0,)  # the frequency at which `start` has left each inverter
    generators: Any = ffi.new("loop_generator[]", 0)
    islands: Any = ffi.new("int[]", 1)  # that of each inverter, for the kernel
    switchgear: Switchgear | None = None

    def __init__(
        self,
        scenario: Scenario,
        plant: str,
        columns: tuple[str, ...],
        own: dict[str, str] | None = None,
        row: tuple[str, ...] | None = None,
    ) -> None:
        """`own` has the controllers' own signals and their units. They come last.

        The `columns` are recorded. They may be only some of those in the loop's `row`.
        """
        self._own_signals = list((own or {}).items())
        self.own_columns = dict(self._own_signals[:MAX_OWN_SIGNALS])
        columns += tuple(self.own_columns)
        self.scenario, self.plant, self.columns = scenario, plant, columns
        self.row = row or columns
        self.timeline = Timeline(scenario)
        self.attached: dict[int, Attached] = {}  # by inverter, where it is not the built-in one
        if set(scenario.named_signals).issubset(columns):
            return
        for n, check in enumerate(scenario.checks):
            self._refuse_unless_given(
                check.signals, f"checks[{n}] needs {check.signal}", "the check"
            )
        for signal in scenario.signals:
            self._refuse_unless_given(phases_of(signal), f"signals has {signal}", "it")

    @cached_property
    def notes(self) -> list[str]:
        """What the reader should know. A sweep never asks."""
        left_out = [name for name, _ in self._own_signals[MAX_OWN_SIGNALS:]]
        no_room = [f"The trace has no room for {name} and those after it." for name in left_out[:1]]
        return [*self.timeline.notes, *no_room, *self._blind_spots()]

    def _blind_spots(self) -> tuple[str, ...]:
        return ()

    def _refuse_unless_given(self, signals: tuple[str, ...], asking: str, what: str) -> None:
        for signal in signals:
            if column_named(signal, self.columns) is None:
                own = list(self.own_columns) if is_controllers(signal) else []
                advice = nearest(signal, own) if own else f"Remove {what}, or choose others."
                raise InputError(
                    f"{self.scenario.name}: {asking}, which this plant and controller do not give. "
                    f"{advice}"
                )

    def changes_of(self, event: Event) -> Iterator[Change]:
        """Yield what a further event does, but for its changes of the network."""
        return changes_of(self.scenario, event)

    def column_of(self, signal: str) -> int:
        """Return its place in the row."""
        return self.row.index(column_named(signal, self.row) or signal)

    @property
    def black_box(self) -> bool:
        """Whether some controller follows a law that the bench does not know."""
        return bool(self.attached) and not all(x.is_firmware for x in self.attached.values())

    @property
    def is_model(self) -> bool:
        """Whether it has no gates, and its oscillator is a part of the plant's own equations."""
        return "gates" not in self.columns

    @abstractmethod
    def start(self) -> tuple[Any, int]:
        """Take up the steady state. Return the kernel's `loop_system` and its first sample.

        A first sample below 0 asks for a run-in, in which what the steady state leaves out settles.
        """

    @abstractmethod
    def linearise(self, inputs: Inputs, ports: bool = False) -> Linear:
        """Return the loop near its steady state at these inputs, if need be with its `ports`."""

    @abstractmethod
    def is_stable(self, inputs: Inputs) -> bool:
        """Return whether every mode of that loop decays."""

    def growing_mode(self, inputs: Inputs) -> complex | None:
        """Return one that does not, in rad/s."""
        return None if self.is_stable(inputs) else self.linearise(inputs).growing_mode

    def stable_terminals(self, inputs: Inputs) -> dict[int, Terminals]:
        """Return each running inverter's steady state, if there is one and it is stable."""
        try:
            return self._terminals(inputs) if self.is_stable(inputs) else {}
        except NoSteadyStateError:
            return {}

    @abstractmethod
    def _terminals(self, inputs: Inputs) -> dict[int, Terminals]: ...

    def declared_terminals(self, inputs: Inputs, unit: int) -> Terminals | None:
        """Return a running inverter's steady state by the laws that its island declares, if any."""
        return declared_terminals(self.scenario, inputs, unit)

    def admittance(self, network: Network, unit: int, order: int) -> complex:
        """Return the network's at a harmonic, as an inverter sees it. The others are sources."""
        return complex(admittances(self.scenario.layout, network, order)[0][unit, unit])

    @property
    def exact(self) -> bool:
        """Whether the linearised loop leaves nothing out."""
        return True

    def kick(self, unit: int, current: float) -> None:  # noqa: B027
        """Add about so much to an inverter's current in the next sample, if it has a bridge."""

    def raise_if_failed(self) -> None:  # noqa: B027
        """Raise what has kept the loop from going on, if that was no fault of the controller."""

    def release(self) -> None:  # noqa: B027
        """Free what only the steps need. No step may follow."""

    def look_between(self) -> None:  # noqa: B027
        """Get ready to be asked for the peaks between samples."""

    def prepare_for_pacing(self) -> None:  # noqa: B027
        """Do now whatever would otherwise make one step slow."""

    def hand_over(self) -> None:  # noqa: B027
        """The run-in is over."""

    def catch_up(self) -> bool:
        """Bring the timeline up to what the switchgear has done. Return whether that is new."""
        return False

    def instability_advice(self) -> str:
        return "Change the gains, or the grid."

    def analysis_notes(self) -> list[str]:
        """Return what the linearised loop leaves out."""
        return []

    def figures(self) -> dict[str, float]:
        """Return what it has counted, now that the run is over."""
        return {}

    def flows(self) -> dict[str, dict[str, dict[str, float]]]:
        """Return the voltages and flows of its site, now that the run is over."""
        return {}

    def closing_notes(self, envelope: Envelope) -> list[str]:
        """Return what the reader should know, now that the run is over."""
        return []
