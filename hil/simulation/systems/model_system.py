"""Continuous models on their network: under their own law, or under the firmware's oscillator."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from c_kernels._native import lib
from controller.law import law_fields
from hil.core.errors import NoSteadyStateError
from hil.core.signals import SIGNALS, Envelope, of_inverter
from hil.scenarios.fields import FEW_INVERTERS
from hil.scenarios.model import hardware_of
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_signals import Meter
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.linear import CUT_OFF, UNIT_OUTPUTS, Linear, variable
from hil.simulation.analysis.model_loop import ModelLoop
from hil.simulation.analysis.steady import Terminals
from hil.simulation.systems import mishaps
from hil.simulation.systems.band import band_notes
from hil.simulation.systems.flows import Flows, balanced_figures, flows_of
from hil.simulation.systems.model_kernel import ModelKernel
from hil.simulation.systems.model_limits import refuse_what_is_not_modelled
from hil.simulation.systems.system import System
from plant.balanced import at_the_source, balanced_network
from plant.elements.filter import parts_of
from plant.layout import unit_name
from plant.model import STATES, Models, model_fields
from plant.network import Network

ORDERS = {"full": 12, "reduced-inductive": 4, "reduced-resistive": 2}
OF_A_BRIDGE = frozenset(SIGNALS[lib.SIGNAL_VDC : lib.SIGNAL_V_MAG])  # a model has none of these
MOST_LOOPS = 8  # that are kept


class ModelSystem(System):
    """An inverter that is `alone` behind one line has that line in its model, as in the paper."""

    def __init__(self, scenario: Scenario, plant: str, sampled: bool, asked: str = "") -> None:
        """`asked` is the plant as the user named it."""
        self.sampled, self.order, compiled = sampled, ORDERS[plant], scenario.compiled
        self._reduced = self.order < len(STATES)
        option = f"--plant {asked or plant}" if self._reduced else "--controller continuous"
        refuse_what_is_not_modelled(scenario, self._reduced, option)
        super().__init__(scenario, plant, _columns(scenario), row=scenario.columns)
        self.alone = compiled.plain and len(compiled.networks) == 1 and not scenario.has_site
        layout, line = scenario.layout, scenario.line.impedance * self.alone
        kinds = list(map(hardware_of, scenario.units))
        fields = {
            kind: model_fields(law_fields(unit), parts_of(unit.real_filter), line, self.order)
            for kind, unit in dict(zip(kinds, scenario.units, strict=True)).items()
        }
        self._models = Models.of([fields[kind] for kind in kinds], self.order)
        self._network = (
            at_the_source(layout.site)
            if self.alone
            else balanced_network(layout, compiled.networks)
        )
        self._loops: dict[Inputs, ModelLoop | str] = {}  # or why there is none
        self._modes: dict[Inputs, complex | None] = {}
        self._admittances: dict[tuple[Network, int], Callable[[int], complex]] = {}

    def _blind_spots(self) -> tuple[str, ...]:
        lacking = (
            "The continuous and reduced models have no protection, voltage limit or sampled inner "
            "loops, so they cannot show a trip or an instability that comes from those."
        )
        many = (
            f"With over {FEW_INVERTERS} inverters, the trace has only {', '.join(UNIT_OUTPUTS)} of "
            "the further ones. Name any others in signals."
        )
        return (lacking, many)[: 1 + (len(self.scenario.units) > FEW_INVERTERS)]

    @cached_property
    def _kernel(self) -> ModelKernel:
        return ModelKernel(self.scenario, self._models, self._network, self.alone, self.row)

    @property
    def kernel(self) -> Any:
        return self._kernel.kernel

    @property
    def islands(self) -> Any:
        return self.kernel.topologies[0].islands

    def start(self) -> tuple[Any, int]:
        inputs = self.timeline.initial
        rest = self._loop(inputs)
        self.first_omegas = (1 + rest.offsets).tolist()
        return self._kernel.start(rest, inputs.grid_angle_rad, self.sampled), 0

    def _loop(self, inputs: Inputs) -> ModelLoop:
        key = inputs._replace(grid_angle_rad=0.0)
        if (loop := self._loops.get(key)) is None:
            try:
                loop = ModelLoop(self.scenario, self._models, self._network, key, self.alone)
            except NoSteadyStateError as error:
                loop = str(error)
            if len(self._loops) == MOST_LOOPS:
                del self._loops[next(iter(self._loops))]
            self._loops[key] = loop
        if isinstance(loop, str):
            raise NoSteadyStateError(loop)
        return loop

    def linearise(self, inputs: Inputs, ports: bool = False) -> Linear:
        return self._loop(inputs).linear(self.sampled, ports)

    def growing_mode(self, inputs: Inputs) -> complex | None:
        if (key := inputs._replace(grid_angle_rad=0.0)) not in self._modes:
            self._modes[key] = self._loop(inputs).growing_mode(self.sampled)
        return self._modes[key]

    def is_stable(self, inputs: Inputs) -> bool:
        return self.growing_mode(inputs) is None

    def _terminals(self, inputs: Inputs) -> dict[int, Terminals]:
        return self._loop(inputs).terminals

    def declared_terminals(self, inputs: Inputs, unit: int) -> Terminals | None:
        with suppress(NoSteadyStateError):
            return self._terminals(inputs)[unit]
        beside = self.timeline.units_beside(unit, self.scenario.sample_count)
        with suppress(NoSteadyStateError):  # its own island may have one all the same
            return self._terminals(inputs._replace(running=tuple(beside)))[unit]
        return None

    def admittance(self, network: Network, unit: int, order: int) -> complex:
        if (network, order) not in self._admittances:
            each = self._network.admittances(network, self._models.impedances, order)
            self._admittances[network, order] = each
        return self._admittances[network, order](unit)

    @property
    def slowest_decay(self) -> float:
        """The least r / l of any inductor, in the inverters and in every topology."""
        own = self._models.impedances
        of_network = (self._network.equations(x).slowest_decay for x in self.timeline.networks)
        return float(min((own.real / own.imag).min(), *of_network))

    def figures(self) -> dict[str, float]:
        return mishaps.closing_figures([x.angle_deg for x in self._closings()])

    def flows(self) -> Flows:
        scenario, network = self.scenario, self._network
        world = self.kernel.world
        if not (scenario.has_site and world and world.k == scenario.sample_count):
            return {}
        z, currents = self._kernel.last
        units = {unit_name(n): x for n, x in enumerate((network.weights * currents).tolist())}

        def figures(meters: list[Meter]) -> Iterator[dict[str, float]]:
            for _, bus, element, *_ in meters:
                terms = network.into(element, bus) if element and element not in units else ()
                current = units.get(element, sum(z[n] * x for n, x in terms)) if element else None
                yield balanced_figures(z[network.unknowns[bus]], current)

        return flows_of(scenario, self.timeline.networks[-1], figures)

    def _closings(self) -> list[mishaps.Closing]:
        """Return the worst of each breaker's closings between two live islands."""
        site, networks, found = self.scenario.layout.site, self.timeline.networks, []
        for n, sample in enumerate(self.timeline.switched_at, 1):
            before, z = networks[n - 1], self._kernel.before[n]
            for number, (was, now) in enumerate(
                zip(before.breakers, networks[n].breakers, strict=True)
            ):
                if now and not was:
                    ends = [
                        x[0].rpartition(".")[0] for x in self.scenario.layout.breaker(number)[1:]
                    ]
                    islands = before.bus_islands(site)
                    if islands.get(ends[0], 0) != islands[ends[1]]:
                        start, end = (complex(z[self._network.unknowns[x]]) for x in ends)
                        found.append(mishaps.Closing(number, sample, start, end))
        return mishaps.worst_closings(found)

    def closing_notes(self, envelope: Envelope) -> list[str]:
        scenario = self.scenario
        notes = [x.note(scenario) for x in self._closings()]
        notes += dict.fromkeys(mishaps.dead_fault_notes(self.timeline))
        return notes + band_notes(scenario, scenario.unit_names * self._reduced, envelope)


def _columns(scenario: Scenario) -> tuple[str, ...]:
    """Return those of the row that a model has, and that the trace can bear."""
    names, named = scenario.unit_names, set(scenario.named_signals)
    absent = set(OF_A_BRIDGE)
    left_out = set(SIGNALS[lib.SIGNAL_FREQUENCY_HZ : lib.SIGNAL_VDC]) - set(UNIT_OUTPUTS)
    for name in names[1:]:
        absent.update(of_inverter(name, x) for x in OF_A_BRIDGE)
        if len(names) > FEW_INVERTERS:
            absent.update({of_inverter(name, x) for x in left_out} - named)
    return tuple(x for x in scenario.columns if x not in absent)


def reduced_system(scenario: Scenario, sampled: bool) -> ModelSystem:
    """Return the reduced model that keeps the slow states of the full one."""
    inductive = ModelSystem(scenario, "reduced-inductive", sampled, asked="reduced")
    slow, why, *doubts = (_by_participation if inductive.alone else _by_decay)(scenario, inductive)
    system = inductive if slow else ModelSystem(scenario, "reduced-resistive", sampled)
    each = " for each inverter" * (len(scenario.units) > 1)
    system.notes += [f"Chose {system.plant}, with {system.order} states{each}: {why}.", *doubts]
    return system


def _by_participation(scenario: Scenario, _: ModelSystem) -> tuple[Any, ...]:
    """The choice is a matter of the line, so it is made with the limiter out of the way."""
    full = ModelSystem(scenario.changed(controller={"limiter": "none"}), "full", sampled=False)
    inputs = full.timeline.initial
    try:
        shares = full.linearise(inputs).slow_shares
    except NoSteadyStateError:
        shares = full.linearise(inputs.at_power(0)).slow_shares
    why = (
        f"{shares['ig_d']:.0%} of the grid current's participation lies in slow modes (real part "
        f"above {CUT_OFF:g} rad/s)"
    )
    dropped = dict.fromkeys(variable(state) for state in STATES[4:] if shares[state] > 0.5)
    doubt = (
        f"The reduction takes {', '.join(dropped)} to be fast, which does not hold here. "
        "Confirm the result with --plant full."
    )
    return shares["ig_d"] > 0.5, why, *[doubt] * bool(dropped)


def _by_decay(scenario: Scenario, inductive: ModelSystem) -> tuple[Any, ...]:
    """No mode of resistors and inductors is slower than the slowest of them is by itself."""
    decay = inductive.slowest_decay * scenario.ratings.omega_base
    side = "under" if decay < -CUT_OFF else "over"
    return (
        side == "under",
        f"the least r / l of any inductor is {decay:.0f} rad/s, {side} {-CUT_OFF:g}",
    )
