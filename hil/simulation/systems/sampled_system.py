"""Sampled controllers on the full or the switched plant."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import uncleared
from controller.codes import Switch
from controller.configure import Fields
from controller.ripple import ripple_gains
from hil.core.errors import NoSteadyStateError
from hil.core.signals import Envelope, of_inverter
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Change, Inputs
from hil.simulation.analysis.held import add_held_models
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.sampled import SampledLoop
from hil.simulation.analysis.steady import Terminals
from hil.simulation.controllers.attached import Attached
from hil.simulation.systems import mishaps, power_stage, run_in
from hil.simulation.systems.band import band_notes
from hil.simulation.systems.blind_spots import blind_spots, left_out_of_the_analysis
from hil.simulation.systems.circuit_limits import refuse_a_new_capacitor, refuse_unfit_filters
from hil.simulation.systems.devices import Devices
from hil.simulation.systems.first_state import FirstState
from hil.simulation.systems.flows import Flows, Snapshots
from hil.simulation.systems.model_limits import refuse_an_event_for_a_model
from hil.simulation.systems.parameters import Parameters
from hil.simulation.systems.probing import Probing
from hil.simulation.systems.switchgear import (
    commands_of,
    mismatch_notes,
    refuse_an_unheeded_command,
    switchgear_for,
)
from hil.simulation.systems.system import System
from plant.sensors import new_sensors
from plant.tables import numbers
from plant.topologies import Needs, Topologies

MOST_LOOPS, MOST_LARGE_LOOPS = 32, 4  # that are kept. Each holds its Jacobian


class SampledSystem(System):
    def __init__(self, scenario: Scenario, plant: str, attached: dict[int, Attached]) -> None:
        own = {
            of_inverter(scenario.units[n].name, f"controller.{name}"): unit
            for n, controller in attached.items()
            for name, unit in controller.signals.items()
        }
        self.switchgear = gear = switchgear_for(scenario, commands_of(scenario, attached))
        super().__init__(scenario, plant, (*scenario.columns, *(gear.columns if gear else ())), own)
        self.attached = attached
        self._refuse_what_the_firmware_cannot_drive()
        self.parameters = Parameters(scenario, attached)
        if any(event.parameters for event in scenario.events):
            self.timeline.add(
                change
                for n, event in enumerate(scenario.events)
                for change in self.parameters.changes_of(event, f"{scenario.name}: events[{n}].")
            )
        for n, controller in attached.items():
            controller.meet({x.kind: x for x in scenario.compiled.setup.switchgear if x.unit == n})
        self.switched = plant == "switched"
        self._dead_time = power_stage.has_dead_time(scenario)
        self._loops: dict[Inputs, SampledLoop | str] = {}  # or why there is none
        self.layout = layout = power_stage.layout_of(scenario, self.switched)
        within = power_stage.changes_within_a_sample(scenario)
        edges = self.switched or self._dead_time or within
        self.slow_between = self.switched or layout.means or within or bool(layout.reduced)
        switches = gear.switches if gear else []
        sensing = {n for n, x in attached.items() if not x.is_firmware} | {x.unit for x in switches}
        self._probing = Probing(scenario, self.columns, sorted(sensing), switches)
        worked = tuple(gear.worked) if gear else None
        needs = Needs(edges, self.switched, self._probing.probes, worked)
        networks = self._first_inputs().network, *self.timeline.networks[1:]
        self.topologies = Topologies(layout, networks, scenario.plant_step, needs)
        self._held: list[Any] = []  # what the kernel points to
        self._sensors = [self._new_sensors(n) for n in range(len(scenario.units))]
        self.units = ffi.new("loop_unit[]", [self._unit(n) for n in range(len(scenario.units))])
        self.kernel = self._new_kernel()
        if layout.reduced:
            self._held += add_held_models(ffi, self.kernel, scenario, range(len(self.units)))
        self._snapshots = Snapshots(scenario, self.kernel) if scenario.has_site else None
        self._devices = None
        if layout.site.devices or any(unit.dc for unit in scenario.units):
            self._devices = Devices(
                scenario, self.topologies.coordinates, self.columns, self.kernel
            )
            self.generators = self._devices.generators
        plain = not (attached or layout.means or edges or scenario.phasor_columns)
        plain &= not any(unit.settings.fitted_ripple.on for unit in self.units)
        if plain and not (layout.reduced or gear or self._devices):
            self.fast_kernel = self.kernel

    def _blind_spots(self) -> tuple[str, ...]:
        return blind_spots(self.scenario, self.switched, self.black_box)

    def _new(self, kind: str, size: Any) -> Any:
        self._held.append(ffi.new(kind, size))
        return self._held[-1]

    def _new_kernel(self) -> Any:
        scenario, circuit, count = self.scenario, self.topologies.first, len(self.units)
        kernel, coordinates = ffi.new("loop_sampled *"), self.topologies.coordinates
        self._states = np.zeros((3, circuit.rows))
        kernel.x = x = numbers(self._states)
        kernel.interval.end, kernel.before = x + circuit.rows, x + 2 * circuit.rows
        kernel.circuit, kernel.units, kernel.source_zero = (
            circuit,
            self.units,
            coordinates.source_zero,
        )
        kernel.patterns = self._patterns = uncleared("plant_pattern[]", count)
        kernel.limits = self._limits = power_stage.new_limits(scenario, self.switched)
        kernel.probes, kernel.probe_count = self._probing.kernel, len(self._probing.kernel)
        kernel.senses_bus = bool(self._probing.sensed)
        if self.switched:
            kernel.interval.settled = self._new("plant_pattern[]", count)
            kernel.interval.forecasts = self._new("plant_forecast[]", count)
        if len(self.timeline.networks) > 1 or scenario.switchable:
            kernel.closings = self._new("loop_closing[]", len(scenario.breakers) + 1)
        if scenario.has_site:
            kernel.ringing_end = coordinates.physical
        if self.layout.means:
            kernel.bus_means = self._means(None)
        return kernel

    def _means(self, unit: int | None) -> Fields:
        fields, memory = power_stage.new_means(self.scenario, self.layout, unit)
        self._held.append(memory)
        return fields

    def _refuse_what_the_firmware_cannot_drive(self) -> None:
        for event in self.scenario.events if self.switchgear else ():
            self.refuse_an_unheeded_command(event)
        refuse_unfit_filters(self.timeline, self.attached, bool(self.scenario.grid.controlled_by))

    def refuse_an_unheeded_command(self, event: Event) -> None:
        refuse_an_event_for_a_model(self.scenario, event)
        if self.switchgear:
            refuse_an_unheeded_command(self.scenario, self.switchgear.commands, event)

    def refuse_a_live_change(self, event: Event) -> None:
        self.refuse_an_unheeded_command(event)
        self.parameters.values_of(event, "")
        if event.breaker == "closed":
            refuse_unfit_filters(self.timeline, self.attached, closes=True)
        refuse_a_new_capacitor(self.scenario, event)

    def changes_of(self, event: Event) -> Iterator[Change]:
        yield from super().changes_of(event)
        yield from self.parameters.changes_of(event)

    def _new_sensors(self, n: int) -> Any:
        scenario, unit = self.scenario, self.scenario.units[n]
        failing = [scenario.unit_number(e.inverter) for e in scenario.events if e.sensor]
        if unit.sensors.ideal and n not in failing:
            return ffi.NULL
        return new_sensors(unit.sensors, unit.ratings.vdc, stream=n)

    def _unit(self, n: int) -> Fields:
        unit, real = self.scenario.units[n], self.layout.filters[n]
        setup = self.scenario.compiled.setup
        fields = {
            "bridge": power_stage.bridge_fields(unit, real, self.switched),
            "parts": setup.parts[n],
            "e_per_ig": real.c and self.scenario.plant_step / real.c / 2,
            "sensors": self._sensors[n],
            "contacts": sum(Switch),
            "settings": setup.gains[n].struct(self.switched) if unit.filter.c else {},
        }
        if unit.is_reduced:
            means = {"means": self._means(n)} if self.layout.means else {}
            return fields | means | {"bridge": {}}
        if setup.parts[n] > 1:
            fields["whole"] = self._new("plant_pattern[]", 1)
        if sensed := self._probing.sensed.get(n):
            fields |= {"senses": True, **sensed}
        if self.layout.means:
            return fields | {"means": self._means(n), "e_is_mean": not unit.filter.c}
        if self.switched:
            return fields | {"ripple_gains": ripple_gains(unit, unit.real_filter)}
        eighth = unit.step / 8
        return fields | {"halfway": (eighth / real.l_i, eighth / real.c, real.r_i, real.r_c)}

    def linearise(self, inputs: Inputs, ports: bool = False) -> Linear:
        return self._loop(inputs).with_ports() if ports else self._loop(inputs).linear

    def is_stable(self, inputs: Inputs) -> bool:
        return self._loop(inputs).is_stable

    def _terminals(self, inputs: Inputs) -> dict[int, Terminals]:
        return self._loop(inputs).terminals

    def kick(self, unit: int, current: float) -> None:
        own, duty = self.scenario.units[unit], self.units[unit].bridge.held.duty
        share = 1.5 * abs(current) * own.real_filter.l_i / (own.step * own.ratings.vdc)
        duty[0] += math.copysign(min(share, 0.5), 0.5 - duty[0])

    def _loop(self, inputs: Inputs) -> SampledLoop:
        key = inputs._replace(grid_angle_rad=0.0) if inputs.grid_angle_rad else inputs
        if (loop := self._loops.get(key)) is None:
            try:
                loop = SampledLoop(self.scenario, key)
            except NoSteadyStateError as error:
                loop = str(error)
            if len(self._loops) == (MOST_LARGE_LOOPS if self.layout.is_large else MOST_LOOPS):
                del self._loops[next(iter(self._loops))]
            self._loops[key] = loop
        if isinstance(loop, str):
            raise NoSteadyStateError(loop)
        return loop

    @property
    def _steady(self) -> tuple[int, ...]:
        """The inverters that begin in their steady state."""
        return () if self.black_box else self.timeline.initial.running

    def _first_inputs(self) -> Inputs:
        inputs, gear = self.timeline.initial, self.switchgear
        return inputs._replace(network=gear.first_network(self._steady)) if gear else inputs

    def start(self) -> tuple[Any, int]:
        if self.attached:  # only now is a link's far end known
            if self.switchgear:
                self.switchgear.commands = commands_of(self.scenario, self.attached)
            self._refuse_what_the_firmware_cannot_drive()
        inputs = self._first_inputs()
        if gear := self.switchgear:
            self.kernel.circuit = self.topologies.beginning(inputs.network)
            self.kernel.switchgear = gear.start(
                self.units, self._steady, self._probing, self.columns
            )
            self.timeline.follow(inputs.network, (), ())
        first = run_in.first_sample(self.scenario, self._run_in_s(inputs))
        loops = self._loop(inputs).islands if self._steady else []
        # A controller whose state the bench cannot set is started as an operator would.
        for n in () if self._steady else inputs.running:
            self.units[n].command = lib.DVOC_COMMAND_START
        state = FirstState(
            self.kernel, self._states[0], self.scenario, inputs, loops, first, self._devices
        )
        if self.layout.source_zero and self.scenario.has_site:
            state.add_zero_sequence(self.timeline.first_zero_sequence)
        self.first_omegas = state.omegas
        if self.attached:
            self._attach(firmware=False)
            self._show_own_signals()
            self.kernel.parameters = self.parameters.wired()
        return lib.loop_sampled_system(self.kernel), first

    @property
    def islands(self) -> Any:
        return self.kernel.circuit.islands

    def catch_up(self) -> bool:
        if not (gear := self.switchgear) or not self.kernel.switchgear:
            return False
        is_new = gear.catch_up()
        done = [(x.sample, x.gear.number, x.closed) for x in gear.operations]
        in_the_netlist = [(k, number, closed) for k, number, closed in done if number is not None]
        self.timeline.follow(self.timeline.networks[0], gear.worked, in_the_netlist)
        return is_new

    def raise_if_failed(self) -> None:
        if error := self.topologies.error:
            raise error

    def look_between(self) -> None:
        self.topologies.look_between()

    def prepare_for_pacing(self) -> None:
        stopped = sum(
            1 << n for n, unit in enumerate(self.scenario.units) if unit.state != "running"
        )
        self.prepare(self.topologies, stopped, self.timeline.switched_at)

    def prepare(self, topologies: Topologies, stopped: int, switched_at: Sequence[int]) -> None:
        lengths = np.diff([0, *switched_at, self.scenario.sample_count]).tolist()
        late = "The run has too many topologies to prepare them all, so later switchings are late."
        if not topologies.prepare(stopped, lengths) and late not in self.notes:
            self.notes.append(late)

    def release(self) -> None:
        self.kernel.circuit = ffi.NULL
        del self.topologies

    def hand_over(self) -> None:
        self._attach(firmware=True)
        for controller in self.attached.values():
            controller.begin()

    def _attach(self, firmware: bool) -> None:
        for n, controller in self.attached.items():
            if controller.is_firmware == firmware:
                self.units[n].controller = controller.attach(self.units[n])
                if not firmware:
                    self.units[n].last_theta = 0  # as one that reports no angle leaves it

    def _show_own_signals(self) -> None:
        variables = [x for controller in self.attached.values() for x in controller.variables()]
        self.kernel.signals = self._variables = ffi.new("hil_variable[]", variables)
        self.kernel.signal_count = len(self.own_columns)
        self.kernel.first_signal = len(self.columns) - len(self.own_columns)

    @property
    def exact(self) -> bool:
        return self._is_smooth and not self._devices

    @property
    def _is_smooth(self) -> bool:
        """Whether a steady state is one balanced sine, as far as the devices allow."""
        rippling = self.switched or self.layout.means or _corrects_ripple(self.scenario)
        unbalanced = self.scenario.distorted or self.layout.site.unbalanced
        return not (rippling or self._dead_time or unbalanced or any(self._sensors))

    def _begins_at_rest(self, inputs: Inputs) -> bool:
        """Whether the sampled loop's fixed point has all of the inverters and devices, whole."""
        devices = self.layout.site.devices
        held = sum(len(x.balance.devices) for x in self._loop(inputs).islands)
        whole = held == len(devices) and all(x.port.is_a_vector for x in devices)
        return whole and self._is_smooth and len(inputs.running) == len(self.units)

    def _run_in_s(self, inputs: Inputs) -> float:
        if not inputs.running:
            return 0 if self.exact else run_in.idle_time_s(self.scenario)
        if self.black_box:
            return self.scenario.run_in_s
        if self._begins_at_rest(inputs):
            return 0
        loop = self._loop(inputs)
        loop.is_stable = loop.linear.growth_rate < 0  # which spares it the proof
        return run_in.settling_time_s(self.scenario, loop.linear) if loop.is_stable else 0

    def instability_advice(self) -> str:
        control = self.scenario.controller
        if control.discretization == "predictive":
            return super().instability_advice()
        return (
            "The continuous gains are sampled as they stand, with a delay of "
            f'{control.delay_samples:g} sample. Use discretization = "predictive", '
            "or sample faster."
        )

    def analysis_notes(self) -> list[str]:
        return list(left_out_of_the_analysis(self.scenario, self.switched or self._dead_time))

    def figures(self) -> dict[str, float]:
        angles = self.switchgear.closing_angles() if self.switchgear else []
        return mishaps.figures(self.scenario, self.kernel, angles)

    def flows(self) -> Flows:
        return self._snapshots.flows(self.topologies) if self._snapshots else {}

    def closing_notes(self, envelope: Envelope) -> list[str]:
        self.catch_up()
        notes = power_stage.limit_notes(self.scenario, envelope)
        notes += mishaps.notes(self.timeline, self.kernel)
        reduced = [self.scenario.unit_names[n] for n in self.layout.reduced]
        notes += band_notes(self.scenario, reduced, envelope, "reported_frequency_hz")
        notes += self.switchgear.notes() if self.switchgear else ()
        notes += mismatch_notes(self.scenario, commands_of(self.scenario, self.attached))
        notes += mishaps.ringing_notes(self.topologies.step_error)
        notes += mishaps.unreported_notes(self.scenario, envelope)
        return notes


def _corrects_ripple(scenario: Scenario) -> bool:
    return any(unit.controller.ripple_correction for unit in scenario.units)
