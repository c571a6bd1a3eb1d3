"""A run's devices, for the kernel's `loop_devices`."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any

from c_kernels._native import ffi, lib
from controller.blocks import from_vector
from controller.configure import Fields, vector
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.sampled import IslandLoop
from hil.simulation.analysis.steady import Balance
from plant.coordinates import Coordinates
from plant.devices.dc_link import dc_link_model
from plant.devices.model import state_names


class Devices:
    """`kernel` is its `loop_devices`. Each device is dead until it is started."""

    def __init__(
        self, scenario: Scenario, coordinates: Coordinates, columns: tuple[str, ...], kernel: Any
    ) -> None:
        self._scenario, self._columns = scenario, columns
        self._of_site = devices = scenario.layout.site.devices
        self._all = ffi.new("loop_device[]", len(devices))
        for own, device, (first, port) in zip(self._all, devices, coordinates.ports, strict=True):
            own.model, own.first_state = device.model, first
            own.channels, own.held, own.has_breaker = port.channels, port.held, bool(port.breaker)
            self._start(own, (0, 0), (0, 0), 1.0, 0, [])
            if "speed" in (states := state_names(own.model.kind)):
                own.speed = own.state.all + states.index("speed")
                own.speed_column = self._column(f"{device.name}.speed")
        linked = [n for n, unit in enumerate(scenario.units) if unit.dc]
        self._links = ffi.new("loop_dc_link[]", [self._link(n) for n in linked])
        site = scenario.layout.site
        emfs = [
            (
                ffi.cast("plant_vec *", kernel.x + self._all[n].first_state),
                site.shift_of(devices[n].bus),
            )
            for n in site.generators
        ]
        self.generators = ffi.new("loop_generator[]", emfs)
        self._shown = ffi.new("double[]", kernel.circuit.rows)
        timing, counts = (scenario.plant_step, scenario.sample_count), (len(devices), len(linked))
        kernel.devices = *timing, self._all, self._links, *counts, self._shown

    def _column(self, signal: str) -> int:
        return self._columns.index(signal) if signal in self._columns else 0

    def _link(self, n: int) -> Fields:
        unit = self._scenario.units[n]
        assert unit.dc
        model = dc_link_model(unit.dc, unit.ratings, unit.ratings.vdc)
        return {
            "model": model,
            "state": {"dc_link": {"soc": unit.dc.soc}},
            "unit": n,
            "per_l_i": self._scenario.plant_step / unit.real_filter.l_i,
            "idc_column": self._column(of_inverter(unit.name, "idc")),
            "soc_column": self._column(of_inverter(unit.name, "soc")),
            "per_capacity": model["settings"]["dc_link"]["per_capacity"],
        }

    def start(self, balance: Balance, omega: float, turn: complex) -> None:
        """Start an island's devices. `turn` leads from its frame to the stationary one."""
        for n, steady in zip(balance.island.devices, balance.devices, strict=True):
            own, pattern = self._all[n], list(map(vector, self._of_site[n].port.pattern))
            v, i = (vector(from_vector(x) * turn) for x in (steady.v, steady.i))
            self._start(own, v, i, omega, own.channels, pattern)

    def start_links(self, inputs: Inputs, balances: Sequence[Balance]) -> None:
        """The `balances` are those of the islands in which bridges run."""
        powers = {n: p for x in balances for n, p in x.bridge_powers.items()}
        held = {n: vdc for x in balances for n, vdc in x.held_vdc.items()}
        for link in self._links:
            model, given = link.model.settings.dc_link, inputs.units[link.unit]
            model.voltage, model.availability = given.vdc, given.dc_availability
            self._start(link, (1, 0), (powers.get(link.unit, 0.0), 0), 1.0, 1, [])
            if vdc := held.get(link.unit):
                state = ffi.addressof(link.state, "dc_link")
                lib.device_dc_link_power(ffi.addressof(link.model.settings, "dc_link"), vdc, state)

    def take_fixed_point(self, loop: IslandLoop, angle: float) -> None:
        """Move those that it has whole from where they were started. Its frame is at `angle`."""
        values, links = iter(loop.device_states.tolist()), {x.unit: x for x in self._links}
        for n, steady in zip(loop.balance.island.devices, loop.balance.devices, strict=True):
            own, states = self._all[n], list(islice(values, steady.states))
            if self._of_site[n].port.is_a_vector:
                own.state.all[0 : len(states)] = states
                lib.device_turn(ffi.addressof(own, "model"), angle, ffi.addressof(own, "state"))
        for n, steady in loop.links.items():
            links[n].state.all[0 : steady.states] = list(islice(values, steady.states))

    def empty_link(self, unit: int, e_mag: float) -> None:
        """With its contactors open, it has only what the bridge's diodes give it."""
        for link in (
            x for x in self._links if x.unit == unit and x.model.settings.dc_link.r_precharge
        ):
            link.state.dc_link = {"vdc": math.sqrt(3) * e_mag, "idc": 0, "polarisation": 0}

    def vdc_of(self, unit: int) -> float | None:
        return next((x.state.dc_link.vdc for x in self._links if x.unit == unit), None)

    def _start(self, own: Any, v: Any, i: Any, omega: float, *channels: Any) -> None:
        at = ffi.new("device_phasors *", (v, i, omega, self._scenario.plant_step, *channels))
        lib.device_start(ffi.addressof(own, "model"), at, ffi.addressof(own, "state"))
