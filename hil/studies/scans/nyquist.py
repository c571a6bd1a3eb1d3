"""The generalised Nyquist test, made so that it needs no knowledge of the unit's own poles.

The unit was seen to be stable behind the line Zm on which G was measured. On a grid Z,

    F = det(1 + Z·Y) / det(1 + Zm·Y) = det(1 + (Z − Zm)·G).

The poles of F are those of the measured loop and of the passive grid, and so they are all stable.
Its zeros are the modes of the unit on Z. Each turn of F about 0 is therefore a mode that grows,
even if Y itself has poles in the right half plane.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.studies.scans import dq
from hil.studies.scans.grids import Grid
from hil.studies.scans.response import Response
from hil.studies.scans.rig import Rig

Verdict = Literal["stable", "unstable", "undecided"]

LARGEST_STEP = 0.3  # between two points, F may change by this share of its size
HALVINGS = 20
SAFETY = 2  # F must stay so many times its error away from 0
MOST_ZEROS = 4


@dataclass(frozen=True)
class Nyquist:
    """`loci[frequency, 2]` are the eigenvalues of Z·Y. `growing` counts the modes that grow.

    `doubt` says why that count cannot be trusted, if it cannot.
    """

    frequencies_hz: Reals
    loci: Complexes
    characteristic: Complexes
    growing: int
    doubt: str

    @property
    def verdict(self) -> Verdict:
        return "undecided" if self.doubt else "unstable" if self.growing else "stable"

    @property
    def nearest(self) -> tuple[float, float]:
        """The least distance of a locus from −1, and the frequency at which that is."""
        distance = np.abs(1 + self.loci).min(axis=1)
        return float(distance.min()), float(self.frequencies_hz[distance.argmin()])

    @property
    def fastest_mode(self) -> complex | None:
        """The growing mode that grows fastest, in rad/s, if there are few enough to tell apart.

        By the argument principle, the integral of φ(s)^k·d(log F) is the sum of φ^k over the zeros.
        """
        if not 0 < self.growing <= MOST_ZEROS:
            return None
        s = 1j * np.pi * (self.frequencies_hz[1:] + self.frequencies_hz[:-1])
        steps = np.log(self.characteristic[1:] / self.characteristic[:-1])
        mode = 2j * np.pi * max(self.nearest[1], 1)
        for _ in range(3):
            scale, sums, terms = abs(mode), [], [1.0]
            for k in range(1, self.growing + 1):
                sums.append(-np.sum((scale / (s + scale)) ** k * steps).imag / np.pi)
                terms.append(-np.dot(terms[::-1], sums) / k)  # Newton's identities
            zeros = scale / (np.roots(terms) + 1e-12) - scale
            mode = complex(zeros[zeros.real.argmax()])
        return complex(mode.real, abs(mode.imag))


def admittance(rig: Rig, line: complex, frequencies_hz: Reals, response: Complexes) -> Complexes:
    """Return Y at the terminals, from G behind a line."""
    across = dq.product(rig.line_matrices(line, frequencies_hz), response)
    return dq.product(response, dq.inverse(dq.IDENTITY - across))


def passivity(admittances: Complexes) -> Reals:
    """Return the least eigenvalue of (Y + Yᴴ)/2. Where it is negative, the unit is active."""
    dd, qq = admittances[..., 0, 0].real, admittances[..., 1, 1].real
    cross = np.abs(admittances[..., 0, 1] + admittances[..., 1, 0].conj())
    return np.asarray((dd + qq - np.hypot(dd - qq, cross)) / 2)


def nyquist(rig: Rig, line: complex, response: Response, grid: Grid) -> Nyquist:
    """Hold the response that was measured behind `line` against a grid."""

    def characteristic(hz: Reals, g: Complexes, curved: bool = False) -> Complexes:
        further = grid.matrices(hz, curved) - rig.line_matrices(line, hz)
        return dq.determinant(dq.IDENTITY + dq.product(further, g)) + 1e-100

    def best(hz: Reals) -> Complexes:
        return characteristic(hz, dq.interpolated(known_hz, response.matrices[0], hz))

    known_hz = response.frequencies_hz
    hz = np.union1d(known_hz, grid.telling_hz[grid.telling_hz < known_hz[-1]])
    f = best(hz)
    for _ in range(HALVINGS):
        coarse = np.abs(np.diff(f)) > LARGEST_STEP * np.minimum(abs(f[1:]), abs(f[:-1]))
        if not coarse.any():
            break
        # Two zeros within one step leave its ends alike, but not those of the steps beside it.
        at = np.flatnonzero(_widened(coarse, 1))
        middles = (hz[at] + hz[at + 1]) / 2
        hz, f = np.insert(hz, at + 1, middles), np.insert(f, at + 1, best(middles))

    g = response.at(hz)
    y, measured = admittance(rig, line, hz, g[0]), hz <= rig.top_hz
    turns = np.angle(f[1:] / f[:-1])
    # Far out, F goes as a power of s. Each power turns it by a quarter, and is no zero.
    power = round(np.log(abs(f[-1] / f[-20])) / np.log(hz[-1] / hz[-20]))
    count = (power * np.pi / 2 - turns.sum()) / np.pi

    gap, tail = characteristic(hz, g[1:])
    others = {
        "the response has not settled": tail,
        "noise, or a response that is not linear, hides the answer": gap,
    }
    if grid.table:
        others["the table's rows are too far apart"] = characteristic(hz, g[0], curved=True)
    doubts = {why: SAFETY * _widened(abs(other - f), 2) > abs(f) for why, other in others.items()}
    doubts["a mode lies on the edge of stability"] = np.append(
        coarse.any() & (abs(turns) > 1), False
    )
    if grid.table:
        # Where both sides are passive, no locus can cross the negative real axis.
        active = (passivity(y) < 0) & measured & ~grid.table.covers(hz, grid.frame_hz)
        doubts["the unit is not passive, and the table does not reach so far"] = active
    joint = np.abs(turns[(hz[1:] > rig.top_hz) & (hz[1:] <= 1.011 * rig.top_hz)].sum())
    if joint > np.pi / 2 or count < -0.25 or abs(count - round(count)) > 0.25:
        doubts["the scan ends, and the answer depends on what lies above"] = ~measured
    doubt = next(
        (f"near {hz[x.argmax()]:.4g} Hz {why}" for why, x in doubts.items() if x.any()), ""
    )
    loci = dq.eigenvalues(dq.product(grid.matrices(hz), y))
    return Nyquist(hz, loci, f, max(round(count), 0), doubt)


def _widened(x: np.ndarray, reach: int) -> np.ndarray:
    """Return the largest value within so many places of each."""
    wide = x.copy()
    for n in range(1, reach + 1):
        wide[n:] = np.maximum(wide[n:], x[:-n])
        wide[:-n] = np.maximum(wide[:-n], x[n:])
    return wide
