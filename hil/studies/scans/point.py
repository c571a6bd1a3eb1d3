"""The scan of one operating point, from the runs to the verdict."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from c_kernels.arrays import Reals
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import tuning_notes
from hil.simulation.controllers.attached import ControllerLike, name_of
from hil.simulation.controllers.program import Code, keep
from hil.studies.scans import dq, forming
from hil.studies.scans.grids import Grid
from hil.studies.scans.nyquist import Verdict, admittance, nyquist
from hil.studies.scans.outcome import TOLERANCE, Scan, Stability
from hil.studies.scans.response import errors
from hil.studies.scans.rig import Rig, Unsteady
from hil.studies.scans.strength import Family, stable_range
from hil.studies.scans.survey import SETTLED, Survey, place, survey


@dataclass(frozen=True)
class Job:
    """All that another process needs to scan one operating point."""

    scenario: Scenario
    plant: str
    controller: ControllerLike
    grid: Grid
    frequencies_hz: Reals
    amplitude: float | None
    scr_range: bool
    built: list[Code]


def scan_point(job: Job, progress: Callable[[float], None]) -> Scan:
    """`progress` is only a sign of life, since it is not known how many runs are needed."""
    keep(job.built)
    rig = Rig(job.scenario, job.plant, job.controller, lambda: progress(0.5))
    try:
        found = survey(rig, job.grid, job.amplitude)
    except Unsteady as why:
        raise Unsteady(f"{job.scenario.name}: {why}") from None
    measured = found.measurement
    point, response, tones = measured.point, measured.response, measured.tones
    angle, voltage = cmath.phase(point.voltage), abs(point.voltage)
    current = point.current * cmath.exp(-1j * angle)
    g, z = dq.turned(response.at(job.frequencies_hz), angle), job.grid.matrices(job.frequencies_hz)
    y = admittance(rig, point.line, job.frequencies_hz, g)
    gap, tail = errors(y)

    hz = response.frequencies_hz
    fine = dq.turned(admittance(rig, point.line, hz, response.matrices[0]), angle)
    swing = forming.swing(hz, forming.p_over_angle(fine, voltage, current), rig.rated_hz)
    stability, notes = _stability(found, job), [*rig.notes, *_notes(job, found, tail, gap)]
    if job.scr_range and not stability.weakest:
        notes.append("No short-circuit ratio was shown to be stable.")
    return Scan(
        name=job.scenario.name,
        plant=rig.plant,
        controller=name_of(job.controller),
        frame_hz=rig.frame_hz,
        voltage=voltage,
        current=current,
        frequencies_hz=job.frequencies_hz,
        admittance=y[0],
        grid_impedance=z,
        loop_gain=dq.product(z - rig.line_matrices(point.line, job.frequencies_hz), g[0]),
        error=gap + tail,
        settled=tail <= TOLERANCE,
        linear=gap <= TOLERANCE,
        stability=stability,
        effective_impedance=forming.effective_impedance(hz, fine, rig.frame_hz, bool(swing)),
        inertia_s=swing.inertia_s if swing else None,
        droop=1 / swing.damping if swing and swing.damping > 0.1 else None,
        method={
            "line_r": point.line.real,
            "line_l": point.line.imag,
            "period_s": tones.period_s,
            "repeats": tones.repeats,
            "amplitude": tones.amplitude,
            "top_hz": rig.top_hz,
        },
        notes=notes,
    )


def _stability(found: Survey, job: Job) -> Stability:
    measured, grid = found.measurement, job.grid
    rig, line, response = measured.rig, measured.point.line, measured.response
    test, family = nyquist(rig, line, response, grid), Family(measured)
    alone = nyquist(rig, line, response, replace(grid, line=0j, table=None, load=0j))
    margin, at_risk_hz = test.nearest
    verdict: Verdict = test.verdict
    mode, trusted = test.fastest_mode, measured.tail <= SETTLED
    objection = None
    growing: int | None = test.growing
    if not trusted:
        verdict = "undecided"
        reason = f"The response had not died out after {measured.tones.period_s:.3g} s."
    elif not found.matched:
        verdict = "undecided"
        reason = "No operating point was found on this grid, so the unit was scanned at another."
        if family.judge(grid).verdict == "no operating point":
            verdict = "unstable"
            reason = "The grid cannot carry the unit's power: there is no operating point."
    elif verdict == "undecided":
        reason = f"The test cannot tell: {test.doubt}."
    elif verdict == "unstable":
        reason = "One mode grows." if test.growing == 1 else f"{test.growing} modes grow."
        at_risk_hz = mode.imag / math.tau if mode else at_risk_hz
    elif hidden := _hidden_mode(found, job):
        verdict, mode, growing, at_risk_hz = "unstable", hidden, None, abs(hidden.imag) / math.tau
        reason = objection = (
            "A mode grows that does not show at the terminals, such as a swing of inverters "
            "against each other. Look at it with hil modes."
        )
    elif objection := _objection_of_a_run(found, job):
        verdict = "undecided"
        reason = f"The test finds no mode that grows, but in a run {objection}."
    else:
        reason = "No mode grows."
    counted = trusted and found.matched and verdict != "undecided"
    # If a run contradicts the test on this grid, the test is not believed on others either.
    edges = stable_range(family, grid) if job.scr_range and trusted and not objection else None
    shown = test.frequencies_hz <= rig.top_hz
    has_loop = grid.scr is not None or verdict == "unstable"
    return Stability(
        verdict=verdict,
        reason=reason,
        grid=grid.describe(),
        scr=grid.scr,
        margin=margin if verdict == "stable" else None,
        frequency_at_risk_hz=at_risk_hz if has_loop and found.matched else None,
        growing_modes=growing if counted else None,
        growth_rate=mode.real if counted and mode else None,
        growing_modes_on_a_stiff_source=alone.growing if trusted and not alone.doubt else None,
        weakest=edges[0] if edges else None,
        strongest=edges[1] if edges else None,
        loci_hz=test.frequencies_hz[shown],
        loci=test.loci[shown],
    )


def _hidden_mode(found: Survey, job: Job) -> complex | None:
    """A mode that the terminals do not show is the same behind any line, at one operating point."""
    rig, point, grid = found.measurement.rig, found.measurement.point, job.grid
    if grid.is_plain:
        return rig.growing_mode(grid.equivalent_line, grid.voltage)
    return rig.growing_mode(point.line, point.source)


def _objection_of_a_run(found: Survey, job: Job) -> str | None:
    """Where the bench can simulate the grid, a "stable" is also tried there."""
    measured, grid = found.measurement, job.grid
    if grid.is_plain and grid.equivalent_line != measured.point.line:
        try:
            measured.rig.shake(grid.equivalent_line, grid.voltage, measured.tones)
        except Unsteady as why:
            return f"on this grid the unit {why}"
    if job.scenario.inverters:
        try:
            measured.rig.stir(measured.point.line, measured.point.source, measured.tones)
        except Unsteady as why:
            return f"that sets the inverters against each other, one {why}"
    return None


def _notes(job: Job, found: Survey, tail: Reals, gap: Reals) -> list[str]:
    scenario, line, notes = job.scenario, found.measurement.point.line, tuning_notes(job.scenario)
    if line:
        notes.append(
            f"The unit was scanned {place(line)}, since on a stiff source it {found.refused[0j]}. "
            "That line is no part of the admittance."
        )
    left_out = {
        "events": scenario.events,
        "profiles": scenario.profiles,
        "checks": scenario.checks,
        "distortion of the source": scenario.distorted,
    }
    if unused := [what for what, given in left_out.items() if given]:
        listed = " and the ".join(unused)
        notes.append(f"The scan is made at [initial]. It leaves out the {listed}.")
    if scenario.has_site:
        notes.append(
            "The unit is the whole site, with all its inverters and loads, as seen from the bus "
            f"{scenario.grid_bus}. It is in per unit of the first inverter's power. The grid is "
            "[line] alone, so the margin and each short-circuit ratio are of that, and not of an "
            "inverter against the rest of the site."
        )
    elif scenario.inverters:
        notes.append("The admittance is that of all the inverters together, on the first's rating.")
    for error, what in ((tail, "had not settled"), (gap, "are noisy or not linear")):
        if len(marked := job.frequencies_hz[error > TOLERANCE]):
            notes.append(
                f"{len(marked)} of {len(error)} points, from {np.min(marked):.3g} to "
                f"{np.max(marked):.4g} Hz, {what}. They are marked."
            )
    return notes
