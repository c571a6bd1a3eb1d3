"""What a scan found."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Complexes, Reals
from hil.core.version import __version__
from hil.results.provenance import Provenance
from hil.studies.scans import dq, forming
from hil.studies.scans.nyquist import Verdict, passivity
from hil.studies.scans.strength import Edge

SCAN_FORMAT = 1
TOLERANCE = 0.02  # a point with a larger error is marked


@dataclass(frozen=True)
class Stability:
    """What the generalised Nyquist test found."""

    verdict: Verdict
    """One of "stable", "unstable" and "undecided". Only the first passes."""
    reason: str
    """Why, in a sentence."""
    grid: str
    """The grid, in words."""
    scr: float | None
    """The grid's short-circuit ratio (ratio). None for a stiff source."""
    margin: float | None
    """The least distance of an eigenvalue of Z·Y from −1 (ratio). None unless it is stable."""
    frequency_at_risk_hz: float | None
    """Where that distance is least, or the frequency of the mode that grows, in the dq frame."""
    growing_modes: int | None
    """How many modes grow. An oscillation is a pair of them."""
    growth_rate: float | None
    """The rate at which the worst mode grows, as the real part of its eigenvalue (rad/s)."""
    growing_modes_on_a_stiff_source: int | None
    """How many poles Y has in the right half plane."""
    weakest: Edge | None
    """The weak end of the stable range: its `scr`, what lies `beyond`, and the `frequency_hz`."""
    strongest: Edge | None
    """The strong end. Both are None if no stable range was found, or none was searched for."""
    loci_hz: Reals = field(repr=False)
    """The frequencies of `loci`."""
    loci: Complexes = field(repr=False)
    """The two eigenvalues of Z·Y at each of those frequencies (ratio)."""

    def summary(self) -> dict[str, Any]:
        """Return everything but the loci, as a dict that can be written as JSON."""
        return {key: x for key, x in asdict(self).items() if not key.startswith("loci")}


@dataclass(frozen=True)
class Scan:
    """The admittance at one operating point, and what follows from it."""

    name: str
    """The scenario's name, or the values of `vary` at this point."""
    plant: str
    """The plant that was scanned."""
    controller: str
    """The controller that was scanned."""
    frame_hz: float
    """The frequency at which the dq frame turns, which is the grid's."""
    voltage: float
    """The steady voltage at the terminals (pu). The d axis lies along it."""
    current: complex
    """The steady current into the grid, d + jq (pu)."""
    frequencies_hz: Reals
    """The frequencies of all the arrays, in the dq frame."""
    admittance: Complexes = field(repr=False)
    """At each frequency, Y in ΔI = −Y·ΔV as [[dd, dq], [qd, qq]] (pu)."""
    grid_impedance: Complexes = field(repr=False)
    """The grid's Z, in the same form (pu)."""
    loop_gain: Complexes = field(repr=False)
    """For a Nyquist test that needs a stable open loop (ratio). It is Z·Y if the unit was scanned
    on a stiff source, and (Z − Zₘ)·(Y⁻¹ + Zₘ)⁻¹ behind a line Zₘ."""
    error: Reals = field(repr=False)
    """The estimated error, as a share of the whole matrix (ratio)."""
    settled: NDArray[np.bool_] = field(repr=False)
    """Whether the response had died out, to 2%."""
    linear: NDArray[np.bool_] = field(repr=False)
    """Whether large and small tones gave the same answer, to 2%."""
    stability: Stability
    """The test against the grid."""
    effective_impedance: complex | None
    """R + jX of the voltage source that the unit resembles (pu). None for a current source."""
    inertia_s: float | None
    """The inertia constant H, apart from droop. None if the unit follows no swing equation."""
    droop: float | None
    """The fall of the frequency for each per unit of power, from the same equation (ratio)."""
    method: dict[str, float]
    """The line behind which it was scanned, and the tones (that of the key)."""
    notes: list[str]
    """What the reader should know."""
    others: list["Scan"] = field(default_factory=list)
    """The further operating points, if `vary` gave any."""
    provenance: Provenance | None = None
    """When and from what it was made."""

    @property
    def points(self) -> list["Scan"]:
        """This operating point and the others."""
        return [self, *self.others]

    @property
    def passed(self) -> bool:
        """Whether every operating point was shown to be stable."""
        return all(point.stability.verdict == "stable" for point in self.points)

    @property
    def sequence_admittance(self) -> Complexes:
        """[[pp, pn], [np, nn]]. In the phases, p is at frame_hz + f and n at f − frame_hz."""
        return dq.in_sequences(self.admittance)

    @property
    def p_over_angle(self) -> Complexes:
        """ΔP for each radian by which the terminal voltage moves ahead."""
        return forming.p_over_angle(self.admittance, self.voltage, self.current)

    @property
    def q_over_voltage(self) -> Complexes:
        """ΔQ for each per unit by which the terminal voltage rises."""
        return forming.q_over_voltage(self.admittance, self.voltage, self.current)

    @property
    def passivity(self) -> Reals:
        """The least eigenvalue of (Y + Yᴴ)/2. Where it is negative, the unit can feed a swing."""
        return passivity(self.admittance)

    @property
    def findings(self) -> dict[str, str]:
        """The main figures, in words."""
        test, z = self.stability, self.effective_impedance
        power = self.voltage * self.current.conjugate()
        risk = _figure(test.frequency_at_risk_hz, " Hz")
        if test.growth_rate is not None:
            risk += f", growing at {test.growth_rate:.2g} /s"
        return {
            "Operating point": f"V = {self.voltage:.3f}, P = {power.real:.3f}, "
            f"Q = {power.imag:.3f} pu",
            "Margin": _figure(test.margin),
            "Frequency at risk": risk,
            "Weakest stable SCR": test.weakest.describe() if test.weakest else "–",
            "Strongest stable SCR": test.strongest.describe() if test.strongest else "–",
            "Modes that grow on a stiff source": _figure(test.growing_modes_on_a_stiff_source),
            "Not passive": _bands(self.frequencies_hz, self.passivity < 0),
            "Effective impedance": f"{abs(z):.3g} pu (R = {z.real:.3g}, X = {z.imag:.3g})"
            if z
            else "none, since it is no voltage source",
            "Inertia H": _figure(self.inertia_s and round(self.inertia_s, 2), " s"),
            "Droop": _figure(self.droop and 100 * self.droop, "%"),
        }

    def summary(self) -> dict[str, Any]:
        """Return the result as a dict that can be written as JSON. A complex number is [re, im]."""
        return {
            "format": SCAN_FORMAT,
            "version": __version__,
            "verdict": "pass" if self.passed else "fail",
            **self._own_summary(),
            "others": [other._own_summary() for other in self.others],
            "provenance": self.provenance and self.provenance.summary(),
        }

    def _own_summary(self) -> dict[str, Any]:
        power, z = self.voltage * self.current.conjugate(), self.effective_impedance
        matrices = ("admittance", "sequence_admittance", "grid_impedance", "loop_gain")
        return {
            "name": self.name,
            "plant": self.plant,
            "controller": self.controller,
            "operating_point": {
                "voltage": self.voltage,
                "p": power.real,
                "q": power.imag,
                "frequency_hz": self.frame_hz,
            },
            "stability": self.stability.summary(),
            "effective_impedance": z and {"r": z.real, "x": z.imag, "magnitude": abs(z)},
            "inertia_s": self.inertia_s,
            "droop": self.droop,
            "findings": self.findings,
            "method": self.method,
            "notes": self.notes,
            **{
                key: getattr(self, key).tolist()
                for key in ("frequencies_hz", "settled", "linear", "error", "passivity")
            },
            **{
                key: np.stack([(x := getattr(self, key)).real, x.imag], axis=-1).tolist()
                for key in (*matrices, "p_over_angle", "q_over_voltage")
            },
        }


def _figure(value: float | None, unit: str = "") -> str:
    return "–" if value is None else f"{float(f'{value:.3g}'):g}{unit}"


def _bands(frequencies_hz: Reals, inside: NDArray[np.bool_]) -> str:
    order = np.argsort(frequencies_hz)
    hz, changes = frequencies_hz[order], np.flatnonzero(np.diff(inside[order], prepend=0, append=0))
    bands = [
        " to ".join(dict.fromkeys([_figure(hz[first]), _figure(hz[end - 1])]))
        for first, end in changes.reshape(-1, 2)
    ]
    return f"at {', '.join(bands)} Hz" if bands else "at none of these frequencies"
