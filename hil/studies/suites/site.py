"""A site as the inverter under test sees it from its bus, in that inverter's per unit."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.settings import Inverter
from hil.core.errors import InputError, NoSteadyStateError
from hil.core.files.checksums import input_file
from hil.core.files.tables import read_toml, validated
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_fields import ARRAYS
from hil.scenarios.site_rules import refuse_a_large_site
from hil.scenarios.timeline import Inputs, Timeline
from hil.scenarios.tuning import Tuning, TuningLike, laid_over
from hil.simulation.analysis.steady import steady_state
from plant.coordinates import coordinates_of
from plant.devices.loads import Rectifier
from plant.devices.motor import Motor
from plant.elements.filter import Parts
from plant.frequency_response import Port
from plant.layout import unit_name
from plant.netlist import phases_of
from plant.network import Network
from plant.sequences import admittances, response
from plant.state_space import state_space

HARDWARE = {*Inverter.model_fields, "sensors"}
ABNORMAL = 0.095  # a voltage so far from 1 pu is there to be ridden through, or to trip on
LOWEST_SOURCE, HIGHEST_SOURCE = 0.02, 2.0  # with none at all, nothing holds the inverter in step
SEARCH_STEP, HALVINGS = 0.02, 10
RATED = np.array([1j])


class Stimulus(NamedTuple):
    """A source, with the terminals' voltage on the bare bench and at the site."""

    source: float
    wanted: float = 1.0
    reached: float = 1.0


@dataclass(frozen=True)
class Site:
    """`scenario` has the tuning and the site's keys. Its other inverters may be `left_out`."""

    file: str
    scenario: Scenario
    left_out: bool = False

    @cached_property
    def alone(self) -> "Site":
        return Site(self.file, self.scenario.changed(inverters=[]), True)

    @property
    def keys(self) -> dict[str, Any]:
        """Those that put a scenario at this site."""
        keys = {x: getattr(self.scenario, x) for x in (*ARRAYS, "bus", "line", "load", "inverters")}
        return keys | {"grid": self.scenario.grid.model_dump(exclude_unset=True)}

    @property
    def turns(self) -> float:
        """The bus's nominal voltage, over the inverter's rated one."""
        return self.scenario.layout.site.places[0].turns

    @cached_property
    def source(self) -> float:
        """The source that gives 1 pu at the terminals while the inverter delivers nothing."""
        found = _source_for(1.0, self.scenario, Timeline(self.scenario).initial, 1.0)
        if found is None:
            raise InputError(
                f"{self.file}: no voltage of the source gives the inverter a steady state at its "
                "rated voltage. Look at the site with hil modes."
            )
        return found

    @cached_property
    def impedance(self) -> complex:
        """That of the site without its inverters."""
        return self.alone._impedance(self._network)

    @property
    def scr(self) -> float:
        return 1 / max(abs(self.impedance), 1e-6)

    @property
    def x_over_r(self) -> float:
        return self.impedance.imag / max(self.impedance.real, 1e-9)

    @cached_property
    def fault_impedances(self) -> tuple[float, float]:
        """The sizes of the positive and the zero sequence. Other inverters hold their voltage."""
        return abs(self._impedance(self._network)), abs(self._impedance(self._network, 0))

    @cached_property
    def step_impedance(self) -> float:
        """A step of the source over the current that it draws, while all inverters hold still."""
        positive = admittances(self.scenario.layout, self._network, 1)[0]
        return float(1 / abs(positive[0, -1] * self.source))

    @cached_property
    def load(self) -> complex:
        """The power that the site takes at 1 pu in an island, less its inverters' set points."""
        island = self._network._replace(breakers=("", *self._network.breakers[1:]))
        loads = [x for x in self.scenario.loads if x.kind != "rectifier"]
        linear = self.alone.scenario.changed(loads=loads, motors=[], generators=[])
        power = 1 / Site(self.file, linear)._impedance(island).conjugate()
        site, islands = self.scenario.layout.site, island.bus_islands(self.scenario.layout.site)
        for device in (x for x in site.devices if islands[x.bus] == islands[self.scenario.bus]):
            if isinstance(device, Motor):
                power += device.share * complex(device.circuit.torque, 1 / device.circuit.l_rotor)
            elif isinstance(device, Rectifier):
                power += device.load.power
        others = list(zip(self.scenario.units, self.scenario.layout.shares, strict=True))[1:]
        power -= sum(x.p_ref * share for x, share in others if x.state == "running")
        return complex(round(power.real, 4), round(power.imag, 4))

    @cached_property
    def unbalance(self) -> float:
        """The negative sequence at the terminals over the positive one, while no bridge runs."""
        layout = self.scenario.layout
        idle = self._network._replace(blocked=(1 << len(layout.filters)) - 1)
        names = coordinates_of(layout).sequence_names
        found = dict(zip(names, response(state_space(layout, idle), 1j)[:, -1], strict=True))
        return float(abs(found[f"{unit_name(0)}.e_neg"] / found[f"{unit_name(0)}.e"]))

    def standing_for(self, test: Scenario, inputs: Inputs) -> Stimulus:
        """Return what stands for the source of a test, which has these inputs on its own line.

        An abnormal voltage is meant for the terminals. So the source goes as far as it takes to put
        them where they are on the bare bench, by the declared law. A stiffer site may go further.
        Where the law cannot rest at the test's set points, it is taken without any.
        """
        voltage, own = inputs.grid_voltage, Timeline(self.scenario).initial
        scaled = voltage * self.source
        if abs(voltage - 1) < ABNORMAL:
            return Stimulus(scaled)
        for main in (inputs.units[0], inputs.units[0]._replace(s_ref=0j)):
            there = inputs._replace(units=(main, *inputs.units[1:]), grid_omega_offset=0.0)
            here = own._replace(units=(main, *own.units[1:]))
            if (wanted := _terminal_voltage(test, there)) is None:
                continue
            source = _source_for(wanted, self.scenario, here, scaled, min(scaled, LOWEST_SOURCE))
            if source is None:
                continue
            if abs(test.line.impedance) >= self.fault_impedances[0]:
                source = min(source, scaled) if voltage < 1 else max(source, scaled)
            reached = _terminal_voltage(self.scenario, here._replace(grid_voltage=source))
            return Stimulus(source, wanted, reached or wanted)
        # Its current can hold the terminals off the source by at most so much.
        held = self.scenario.controller.i_max * (abs(self.impedance) - abs(test.line.impedance))
        further = math.copysign(max(held, 0), voltage - 1)
        source = max(voltage + further, min(voltage, LOWEST_SOURCE))
        return Stimulus(source * self.source, voltage, source - further)

    def inputs_for(self, test: Scenario) -> Inputs:
        """Return the site's inputs that stand for the initial ones of a test."""
        given, own = Timeline(test).initial, Timeline(self.scenario).initial
        return own._replace(
            grid_voltage=self.standing_for(test, given).source,
            grid_omega_offset=given.grid_omega_offset,
            units=(given.units[0], *own.units[1:]),
        )

    def summary(self) -> dict[str, Any]:
        bus, z = self.scenario.bus, self.impedance
        grid = f"SCR {self.scr:.3g} and X/R {self.x_over_r:.2g}"
        grid = grid if abs(z) > 1e-6 else "no impedance"
        note = (
            f"The inverter is at the bus {bus}, where the grid has {grid}. "
            f"A test's 1 pu is a source of {self.source:.3f} pu, which gives that bus the "
            "inverter's rated voltage."
        )
        return {"file": self.file, "bus": bus, "scr": self.scr, "source": self.source, "note": note}

    @property
    def _network(self) -> Network:
        return self.scenario.compiled.networks[0]

    def _impedance(self, network: Network, sequence: int = 1) -> complex:
        """Each other inverter that runs is a source behind its last inductor."""
        layout, running = self.scenario.layout, Timeline(self.scenario).initial.running
        held = tuple(
            Parts(f.l_g + (not f.c) * f.l_i, f.r_g + (not f.c) * f.r_i + 1e-6, 0, 0, 0, 0)
            for f in layout.filters
        )
        blocked = sum(1 << n for n in range(len(held)) if n == 0 or n not in running)
        netlist = layout._replace(filters=held).netlist(network._replace(blocked=blocked))
        port = Port(netlist, phases_of(self.scenario.bus), sequence)
        return complex(port.impedance(RATED)[0]) * self.turns**2


def _terminal_voltage(scenario: Scenario, inputs: Inputs) -> float | None:
    """Return where the declared law brings the first inverter's terminals to rest, if it does."""
    with suppress(NoSteadyStateError):
        rest, f = steady_state(scenario, inputs), scenario.filter
        return abs(rest.e - complex(f.r_g, f.l_g) * rest.ig)
    return None


def _source_for(
    wanted: float, scenario: Scenario, inputs: Inputs, first: float, lowest: float = LOWEST_SOURCE
) -> float | None:
    """Go from the `first` source towards a terminal voltage, as far as there is a steady state."""

    def miss(source: float) -> float | None:
        voltage = _terminal_voltage(scenario, inputs._replace(grid_voltage=source))
        return None if voltage is None else voltage - wanted

    if (gap := miss(first)) is None:
        return None
    source, step, halvings = first, -math.copysign(SEARCH_STEP, gap), 0
    while halvings < HALVINGS:
        further = source + step
        later = miss(further) if lowest <= further <= HIGHEST_SOURCE else None
        if later is None or later * gap <= 0:
            step, halvings = step / 2, halvings + 1
        else:
            source = further
    return round(source, 5)


def with_site_hardware(
    tuning: TuningLike | None, network: str | os.PathLike[str] | None
) -> TuningLike | None:
    """A site's file may be a whole scenario. The tuning is then laid over its inverter."""
    if network is None:
        return tuning
    keys = {k: x for k, x in read_toml(Path(network)).items() if k.strip().lower() in HARDWARE}
    own = validated(Tuning, keys, str(network)).model_dump(exclude_unset=True)
    return laid_over(own, tuning or {}) if own else tuning


def load_site(network: str | os.PathLike[str], inverter: Scenario) -> Site:
    path = Path(network)
    scenario = inverter.changed(name=str(path)[-200:]).changed(network=str(path.absolute()))
    refuse_a_large_site(scenario)
    files = (*scenario._origin.files, input_file("network", path))
    scenario._origin = replace(scenario._origin, files=files)
    if scenario.compiled.networks[0].islands(scenario.layout.site)[0]:
        raise InputError(
            f"{path}: no closed path leads from the grid to the bus {scenario.bus}, so no test's "
            "stimulus would reach the inverter. Close a breaker."
        )
    return Site(str(path), scenario)
