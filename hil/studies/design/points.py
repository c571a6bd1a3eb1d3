"""Operating points at which a design must be stable, and how well it is damped there."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from hil.core.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs, UnitInputs
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.sampled import SampledLoop
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared.causes import stiff_line
from hil.studies.suites.fitting import twin_filter
from plant.netlist import PHASES
from plant.network import Network
from plant.settings import Line

Place = Literal["grid", "island", "matched island", "twin", "twin on the grid"]


@dataclass(frozen=True)
class Point:
    """`powers` are the set points of the inverter and of its twin. `errors` are the filter's."""

    place: Place
    line: complex
    powers: tuple[float, ...]
    load: complex = 0j
    voltage: float = 1.0
    frequency: float = 1.0
    errors: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def filter_error(self) -> dict[str, float]:
        return dict(zip(("l_i", "c", "l_g"), self.errors, strict=True))

    def describe(self) -> str:
        load = f"a load of {self.load.real:.2g}" if self.load else "no load"
        if self.place == "island":
            return f"an island with {load}"
        if self.place == "matched island":
            return f"an island with a resonant load of {self.load.real:.2g}"
        if self.place != "grid":
            return f"a twin and {load}, {'on the grid' if self.on_the_grid else 'in an island'}"
        off = [f"{self.voltage:g} pu of voltage"] if self.voltage != 1 else []
        off += [f"{self.frequency:g} pu of frequency"] if self.frequency != 1 else []
        return ", ".join([f"SCR {1 / abs(self.line):.3g}", f"p_ref {self.powers[0]:.2g}", *off])

    @property
    def wanted_damping(self) -> float:
        """The share of a good damping. Less will do with a filter or a line that is extreme."""
        return 0.3 if any(self.errors) or abs(self.line) < 1 / 50.5 else 1.0

    @property
    def on_the_grid(self) -> bool:
        return self.place in ("grid", "twin on the grid")


@cache
def impedance(scr: float, x_over_r: float = 6.0) -> complex:
    return Line(scr=scr, x_over_r=x_over_r).impedance


def islands(power: float) -> list[Point]:
    """Return the islands of the suites, for an inverter that can carry `power`."""
    line, lagging = impedance(10), complex(power, 0.33 * power)
    return [
        Point("island", line, (0.0,)),
        Point("island", line, (power / 2,), complex(power / 2, power / 10)),
        Point("island", line, (power,), complex(power)),
        Point("twin", line, (-power / 2, -power / 2), lagging / 2),
        Point("twin", line, (0.0, power), lagging),
        Point("twin on the grid", line, (0.0, power), lagging),
    ]


def matched_islands(power: float) -> list[Point]:
    """Return those of IEEE 1547.1, in which the loop must last until it has found the island."""
    loads = (complex(power), complex(power / 2, 0.44 * power), complex(power / 2, -0.44 * power))
    return [Point("matched island", impedance(10), (x.real,), x) for x in loads]


def suites_points(declared: Declaration) -> list[Point]:
    """Return the grids of the suites: weak and stiff, and up to and into the current limit."""
    full, stiff = declared.full_power, complex(*(stiff_line(declared).get(x, 0) for x in "rl"))
    wanted = [
        *((impedance(50), p, v, 1.0) for p, v in product((0.8, -0.5), (0.25, 0.7, 0.88, 1.1))),
        *((impedance(20), p, v, 1.0) for p, v in product((1.5, 0, -1.5), (0.8, 0.9, 1.0))),
        *((stiff, 0.8, v, 1.0) for v in (0.5, 0.86, 0.9, 1.0, 1.12)),
        *((impedance(50), 0.8, 1.0, f) for f in (0.95, 0.972, 1.03)),
        *((impedance(2, 10), p, v, 1.0) for p, v in ((0, 0.4), (0, 1.0), (-0.7, 0.8), (-0.9, 1.0))),
        (impedance(6, 3), 1.0, 0.4, 1.0),
        (impedance(50), 0.8, 1.2, 1.0),
        (impedance(1.25), 1.0, 1.0, 1.0),
    ]
    return [Point("grid", z, (p * full,), voltage=v, frequency=f) for z, p, v, f in wanted]


class Loops:
    """An inverter's sampled loop at any point."""

    def __init__(self, inverter: Scenario) -> None:
        self.inverter = inverter
        self._circuits: dict[object, Scenario] = {}

    def _circuit(self, point: Point) -> Scenario:
        reactive = 0.1 * float(np.sign(point.load.imag))  # the states depend on its kind
        resonant = point.load if point.place == "matched island" else 0j
        key = (point.place == "grid", len(point.powers), point.errors, reactive, resonant)
        if key not in self._circuits:
            inverter, line = self.inverter, {"r": point.line.real, "l": point.line.imag}
            twin = {
                "name": "twin",
                "ratings": {"power_va": max(inverter.ratings.power_va / 2, 1.0)},
                "filter": twin_filter(inverter.filter),
            }
            load = resonant * inverter.ratings.power_va
            tank = {"name": "tank", "bus": inverter.bus, "kind": "resonant"}
            # The DC suppression has a slow mode of its own, which no gain of the loops bears on.
            self._circuits[key] = inverter.changed(
                line=line,
                load={"p": 0.0 if point.place == "grid" else 1.0, "q": reactive},
                loads=[tank | {"p_w": load.real, "q_var": load.imag}] * bool(resonant),
                inverters=[twin] * (len(point.powers) - 1),
                filter_error=point.filter_error,
                controller={"dc_suppression": 0.0},
            )
        return self._circuits[key]

    def at(self, point: Point) -> Linear | None:
        """Return the linearised loop, or None where it has no steady state."""
        units = tuple(UnitInputs(complex(p), self.inverter.ratings.vdc) for p in point.powers)
        load = 0j if point.place == "matched island" else point.load
        network = Network(point.line, load, (PHASES * point.on_the_grid,))
        running = tuple(range(len(units)))
        inputs = Inputs(point.voltage, 0.0, point.frequency - 1, units, running, network)
        try:
            return SampledLoop(self._circuit(point), inputs).linear
        except NoSteadyStateError:
            return None


def dampings(linear: Linear, rated_hz: float) -> list[float]:
    """Return the least decay of the slow, the middle and the fast modes, over a good one.

    A good one is a damping ratio of 0.1 at a low frequency, which falls to 0.015 at a high one.
    """
    rates = linear.rates / (math.tau * rated_hz)
    turning = np.abs(rates.imag)
    shares = -rates.real / (0.006 + np.minimum(0.1 * turning, 0.02 + 0.015 * turning))
    bands = np.digitize(turning, (0.6, 3.0))
    return [float(shares[bands == band].min(initial=10)) for band in range(3)]
