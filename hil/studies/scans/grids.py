"""The grid that the unit is held against: a line, a compensated line, or a table of impedances."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.core.errors import InputError
from hil.scenarios.scenario import Scenario
from hil.studies.scans import dq
from hil.studies.scans.table import ImpedanceTable
from plant.elements.line import Line
from plant.elements.load import Load
from plant.elements.source import Source
from plant.frequency_response import Port
from plant.netlist import PHASES, Netlist

USUAL_LINE = complex(1, 6) / math.hypot(1, 6)  # of SCR 1
LEAK = 1e-4  # across a capacitor, so that its pole lies just left of the imaginary axis
BUS = ("bus",)


@dataclass(frozen=True)
class Grid:
    """A source of `voltage` behind an impedance, and the scenario's load at the terminals.

    At a site, the terminals are the grid's bus, and each load is a part of the unit.
    The impedance is the `table`, or else the `line`, r + jl, in series with a capacitor that takes
    away the share `compensation` of l. All of it is multiplied by `scale`.
    """

    rated_hz: float
    frame_hz: float
    voltage: float
    line: complex
    load: complex = 0j
    compensation: float = 0.0
    table: ImpedanceTable | None = None
    scale: float = 1.0

    @property
    def scr(self) -> float | None:
        """The short-circuit ratio, without the series capacitor. A stiff source has none."""
        rated = np.array([self.rated_hz])
        size = self.scale * abs(self.table.at(rated)[0] if self.table else self.line)
        return float(1 / size) if size else None

    def at_scr(self, scr: float) -> "Grid":
        """Return the same kind of grid at another strength. A stiff one gets an X/R of 6."""
        if self.scr is None:
            return replace(self, line=USUAL_LINE, scale=1 / scr)
        return replace(self, scale=self.scale * self.scr / scr)

    @property
    def is_plain(self) -> bool:
        """Whether it is a resistance and an inductance alone, which a scan can also run on."""
        return not (self.table or self.compensation or self.load)

    @property
    def thevenin(self) -> tuple[float, complex]:
        """The source and the impedance that the unit sees at the grid's frequency."""
        hz = np.array([self.frame_hz])
        z, divider = self._series(hz)[0], self._divider(self._series(hz), hz)[0]
        return float(abs(self.voltage * divider)), complex(z * divider)

    @property
    def equivalent_line(self) -> complex:
        """The r + jl that comes nearest to the same operating point."""
        if self.is_plain:
            return self.line * self.scale
        z = self.thevenin[1]
        return complex(z.real, max(z.imag, 0) * self.rated_hz / self.frame_hz)

    @property
    def telling_hz(self) -> Reals:
        """The frequencies, in the dq frame, at which its impedance may turn sharply."""
        hz = self.table.frequencies_hz if self.table else np.empty(0)
        if self.compensation or self.load or self.table:
            hz = np.append(hz, LEAK * self.rated_hz * 2.0 ** np.arange(-2, 14))
        return np.concatenate([hz + self.frame_hz, np.abs(hz - self.frame_hz)])

    def matrices(self, frequencies_hz: Reals, curved: bool = False) -> Complexes:
        """Return Z in the dq frame. With `curved`, a table's rows are joined in another way."""

        def per_phase(hz: Reals) -> Complexes:
            z = self._series(hz, curved)
            return z * self._divider(z, hz) if self.load else z

        return dq.of_phases(per_phase, frequencies_hz, self.frame_hz)

    def describe(self) -> str:
        if self.scr is None:
            return "a stiff source"
        text = f"{self.table.name if self.table else 'a line'} of SCR {self.scr:.3g}"
        if self.compensation:
            text += f" with {self.compensation:.0%} series compensation"
        return f"{text}, and the load" if self.load else text

    def _series(self, hz: Reals, curved: bool = False) -> Complexes:
        if self.table:
            return self.scale * self.table.at(hz, curved)
        port = _line_port(self.line, self.compensation)
        return self.scale * port.impedance(1j * hz / self.rated_hz, LEAK)

    def _divider(self, series: Complexes, hz: Reals) -> Complexes:
        if not self.load:
            return np.ones(len(hz), complex)
        load = _load_port(self.load).impedance(1j * hz / self.rated_hz + LEAK)
        return np.asarray(load / (load + series))


@lru_cache(maxsize=16)
def _line_port(line: complex, compensation: float) -> Port:
    """The grid is balanced, so one phase of it will do."""
    if not compensation * line.imag:
        return Port(Netlist(Source("line", BUS, line)), BUS)
    far, none = ("far",), ((0.0,),)
    capacitor = Line("capacitor", far, BUS, none, none, series_c=1 / (compensation * line.imag))
    return Port(Netlist(Source("line", far, line), capacitor), BUS)


@lru_cache(maxsize=16)
def _load_port(power: complex) -> Port:
    return Port(Netlist(Load("load", BUS, power / len(PHASES), grounded=True)), BUS)


def grid_of(scenario: Scenario, compensation: float, table: ImpedanceTable | None) -> Grid:
    line, rated_hz = scenario.line.impedance, scenario.ratings.frequency_hz
    if not 0 <= compensation < 1:
        raise InputError(
            f"--compensation is {compensation:g}. Give a share from 0 to under 1: 0.4 is 40%."
        )
    if compensation and table:
        raise InputError("--compensation is for the line, which --grid-table replaces. Give one.")
    if compensation and not line.imag:
        raise InputError(
            f"{scenario.name}: --compensation needs a line. Give [line] an inductance."
        )
    frame_hz = scenario.initial.grid_frequency_hz or rated_hz
    voltage, load = scenario.initial.grid_voltage, 0j if scenario.has_site else scenario.load.power
    return Grid(rated_hz, frame_hz, voltage, line, load, compensation, table)
