"""The range of short-circuit ratios in which the unit is stable.

The operating point moves with the grid's strength, and the admittance with it. Seen from the unit,
only the voltage at its terminals has moved. So the unit is measured at several voltages of the
source, all behind the same line, and each grid is judged with the response at its own point.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.studies.scans.grids import Grid
from hil.studies.scans.nyquist import nyquist
from hil.studies.scans.rig import Unsteady
from hil.studies.scans.survey import Measurement

WEAKEST, STRONGEST = 1.0, 100.0
SCR_STEP, SCR_PRECISION = 1.1, 1.002
CURRENT_STEP, VOLTAGE_STEP = 0.15, 0.05  # between two measurements
REACH = 0.15  # the share of such a step over which one measurement holds by itself
MOST_MEASUREMENTS = 14

Beyond = Literal["unstable", "no operating point", "undecided", "not searched"]


@dataclass(frozen=True)
class Edge:
    """The last ratio that is stable, what lies `beyond` it, and the frequency that then grows."""

    scr: float
    beyond: Beyond
    frequency_hz: float | None = None

    def describe(self) -> str:
        beyond = {
            "unstable": f"then a mode at {self.frequency_hz or 0:.4g} Hz grows",
            "no operating point": "then the grid cannot carry the power",
            "undecided": "then the scan cannot tell",
            "not searched": "where the search ends",
        }
        return f"{self.scr:.3g}, {beyond[self.beyond]}"


class Finding(NamedTuple):
    verdict: Literal["stable"] | Beyond
    source: float | None = None
    frequency_hz: float | None = None
    hidden_hz: float | None = None  # of a mode that grows, and does not show at the terminals


class Family:
    """Measurements in order of their source's voltage. More are made as they are needed."""

    def __init__(self, first: Measurement) -> None:
        self._first, self.members = first, [first]
        self._failures = {-1: 0, 1: 0}

    def judge(self, grid: Grid) -> Finding:
        try:
            source = self._source_for(grid)
        except Unsteady:
            return Finding("undecided")
        if source is None:
            return Finding("no operating point")
        place = float(np.interp(source, self._sources, np.arange(len(self.members))))
        low, high = self.members[math.floor(place)], self.members[math.ceil(place)]
        response = low.response.towards(high.response, place % 1) if place % 1 else low.response
        test = nyquist(low.rig, low.point.line, response, grid)
        hides = test.verdict == "stable" and low.rig.has_several_inverters
        if hides and (mode := low.rig.growing_mode(low.point.line, source)):
            return Finding("unstable", source, hidden_hz=abs(mode.imag) / math.tau)
        return Finding(test.verdict, source, test.nearest[1])

    def measure_at(self, source: float) -> bool:
        """Add a measurement, unless one is near. Return whether it was added."""
        near = min(self.members, key=lambda member: abs(member.point.source - source))
        if abs(near.point.source - source) > REACH * _step(near):
            with suppress(Unsteady):
                self._add(near.beside(source))
                return True
        return False

    @property
    def _sources(self) -> Reals:
        return np.array([member.point.source for member in self.members])

    def _add(self, member: Measurement) -> None:
        self.members = sorted([*self.members, member], key=lambda x: x.point.source)

    def _source_for(self, grid: Grid) -> float | None:
        """Return the source that stands for this grid. Raise Unsteady if it is out of reach."""
        voltage, impedance = grid.thevenin
        point = self._first.point
        further = impedance - complex(point.line.real, point.omega * point.line.imag)
        while True:
            low, high = self.members[0], self.members[-1]
            ends = low.point.source - REACH * _step(low), high.point.source + REACH * _step(high)
            sources = np.linspace(*ends, 400)
            miss = np.abs(sources - further * self._currents(sources)) - voltage
            rising = np.flatnonzero((miss[:-1] < 0) & (miss[1:] >= 0))
            if len(rising):
                n = rising[np.abs(sources[rising] - point.source).argmin()]
                return float(np.interp(0, miss[n : n + 2], sources[n : n + 2]))
            if miss[-1] < 0:
                self._extend(1)
            elif miss.argmin() == 0:
                self._extend(-1)
            else:
                return None

    def _extend(self, side: int) -> None:
        last = self.members[0 if side < 0 else -1]
        if self._failures[side] > 1 or len(self.members) >= MOST_MEASUREMENTS:
            raise Unsteady("cannot be measured there")
        try:
            self._add(
                last.beside(last.point.source + side * _step(last) / 2 ** self._failures[side])
            )
        except Unsteady:
            self._failures[side] += 1

    def _currents(self, sources: Reals) -> Complexes:
        """Return the steady currents: Hermite's cubics between the members, and tangents beyond."""
        known, slopes = self._sources, np.array([_slope(member) for member in self.members])
        currents = np.array([member.point.current for member in self.members])
        place = np.interp(sources, known, np.arange(len(known)))
        low, high, t = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
        rise, span = currents[high] - currents[low], known[high] - known[low]
        bend = (1 - t) * (span * slopes[low] - rise) - t * (span * slopes[high] - rise)
        beyond = sources - np.clip(sources, known[0], known[-1])
        return np.asarray(currents[low] + t * rise + t * (1 - t) * bend + beyond * slopes[low])


def _slope(member: Measurement) -> complex:
    """Return how the steady current moves with the source's voltage."""
    return -complex(*member.response.matrices[0, 0, :, 0].real)


def _step(member: Measurement) -> float:
    return CURRENT_STEP / max(abs(_slope(member)), CURRENT_STEP / VOLTAGE_STEP)


def stable_range(family: Family, grid: Grid) -> tuple[Edge, Edge] | None:
    """Return the ends of the stable range about the grid's own ratio, or else of the nearest."""
    own = grid.scr or STRONGEST
    ends = min(WEAKEST, own), max(STRONGEST, own)
    count = math.ceil(math.log(ends[1] / ends[0], SCR_STEP))
    tries = [own * SCR_STEP ** (side * n) for n in range(count + 1) for side in (1, -1)]
    for scr in tries[1:]:
        if ends[0] <= scr <= ends[1] and family.judge(grid.at_scr(scr)).verdict == "stable":
            weak, strong = (_edge(family, grid, scr, end) for end in ends)
            return weak, strong
    return None


def _edge(family: Family, grid: Grid, start: float, end: float) -> Edge:
    """Go from a stable ratio towards `end`. Measure at the edge that is found, and find it anew."""
    count = math.ceil(abs(math.log(end / start, SCR_STEP)))
    ratios, n, measured = np.geomspace(start, end, count + 1).tolist(), 0, False
    while n < count:
        if (outside := family.judge(grid.at_scr(ratios[n + 1]))).verdict == "stable":
            n += 1
            continue
        good, bad, inside = ratios[n], ratios[n + 1], family.judge(grid.at_scr(ratios[n]))
        beyond = outside.verdict
        while max(good / bad, bad / good) > SCR_PRECISION:
            found = family.judge(grid.at_scr(middle := math.sqrt(good * bad)))
            if found.verdict == "stable":
                good, inside = middle, found
            else:
                bad, beyond = middle, beyond if found.verdict == "undecided" else found.verdict
        if not measured and inside.source and family.measure_at(inside.source):
            n, measured = max(n - 2, 0), True
            continue
        if beyond == "undecided":  # next to every edge lies a band that is too near to tell
            further = family.judge(grid.at_scr(bad * ratios[1] / ratios[0]))
            beyond = further.verdict if further.verdict != "stable" else beyond
        hz = outside.hidden_hz or inside.frequency_hz
        return Edge(good, beyond, hz if beyond == "unstable" else None)
    return Edge(end, "not searched")
