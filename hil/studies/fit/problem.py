"""The model beside the captures, as a function of the fitted values and the time offsets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.core.signals import unit_of
from hil.results.alignment import Waves, offsets_s
from hil.results.captures import Captured
from hil.studies.fit.knobs import OF_A_CAPTURE, Knob
from hil.studies.fit.runs import Runs, Values

NOT_FITTED = ("time_s", "state", "fault", "gates")  # they have no slope to follow
MOST_SAMPLES, LEAST_SAMPLES = 30_000, 8
LEAST_NOISE = 1e-5  # pu; the firmware's own rounding is not much less

Model = list[Waves]  # the run's signals that each capture has


class Record(NamedTuple):
    """A capture's channels. `per_unit` has what 1 pu is in the unit of each."""

    file: str
    names: list[str]
    labels: list[str]
    signals: list[str]
    waves: Waves
    per_unit: Reals
    offset_s: float | None  # unless it is to be found


def record_of(captured: Captured, free: bool, run_rate_hz: float, rated_hz: float) -> Record:
    channels = [
        x
        for x in captured.channels
        if x.signal.rpartition(".")[2] not in NOT_FITTED
        if np.count_nonzero(~np.isnan(x.values)) >= LEAST_SAMPLES
    ]
    if not channels or not np.ptp(captured.time_s):
        raise InputError(
            f"{captured.given.file} has no channel to fit to. That needs {LEAST_SAMPLES} samples "
            "of a voltage, a current, a power or the like."
        )
    time_s, values = captured.time_s, np.array([x.values for x in channels])
    if (count := int(len(time_s) / np.ptp(time_s) / run_rate_hz)) > 1:  # to the run's own rate
        starts, known = np.arange(0, len(time_s), count), ~np.isnan(values)
        counts = np.add.reduceat(known, starts, axis=1, dtype=float)
        sums = np.add.reduceat(np.nan_to_num(values), starts, axis=1)
        values = sums / np.where(counts, counts, np.nan)
        time_s = np.add.reduceat(time_s, starts) / np.diff(starts, append=len(time_s))
    units = {"Hz": rated_hz, "deg": math.degrees(1)}
    return Record(
        captured.given.file,
        [x.name for x in channels],
        [x.label for x in channels],
        [x.signal for x in channels],
        Waves(time_s, values),
        np.array([units.get(unit_of(x.signal), 1.0) for x in channels]),
        None if free else captured.offset_s,
    )


class Placed(NamedTuple):
    """The samples of a record that lie in the run at about `offset_s`."""

    record: Record
    offset_s: float
    time_s: Reals
    measured: Reals

    def predicted(self, model: Waves, derivative: int = 0) -> Reals:
        time_s = np.clip(self.time_s + self.offset_s, *model.time_s[[0, -1]])
        return np.asarray(CubicSpline(model.time_s, model.values, axis=1)(time_s, derivative))

    def errors(self, model: Waves) -> Reals:
        """They are 0 where a sample is missing."""
        return np.nan_to_num(self.measured - self.predicted(model))

    def change(self, model: Waves, other: Waves) -> Reals:
        """Return what `other` predicts beyond `model`. For so small a part, lines will do."""
        change = Waves(model.time_s, other.values - model.values)
        return np.asarray(change.at(self.time_s + self.offset_s) * self.known)

    @property
    def known(self) -> Reals:
        return 1.0 - np.isnan(self.measured)

    def noise(self, model: Waves) -> Reals:
        """Return each channel's RMS error. One with no samples in the run gets 1 pu."""
        counts, least = self.known.sum(axis=1), LEAST_NOISE * self.record.per_unit
        squares = (self.errors(model) ** 2).sum(axis=1) / np.maximum(counts, 1)
        return np.asarray(np.where(counts, np.sqrt(squares + least**2), self.record.per_unit))


def placed(record: Record, offset_s: float, model: Waves) -> Placed:
    time_s, values = record.waves
    first, end = np.searchsorted(time_s + offset_s, model.time_s[[0, -1]] + [-1e-9, 1e-9])
    rows = slice(first, end, (end - first) // MOST_SAMPLES + 1)
    return Placed(record, offset_s, time_s[rows], values[:, rows])


def badness(placings: Sequence[Placed], model: Model) -> float:
    """Return the mean logarithm of the channels' errors. Its least is the likeliest fit."""
    if min(len(x.time_s) for x in placings) < LEAST_SAMPLES:
        return math.inf
    noise = [x.noise(own) / x.record.per_unit for x, own in zip(placings, model, strict=True)]
    return float(np.log(np.concatenate(noise)).mean())


class Problem:
    def __init__(
        self, runs: Runs, knobs: list[Knob], records: list[Record], rated_hz: float
    ) -> None:
        self.runs, self.knobs, self.records, self.rated_hz = runs, knobs, records, rated_hz
        self._probes = {n: x for n, k in enumerate(knobs) if (x := OF_A_CAPTURE.fullmatch(k.key))}

    def models(self, points: Sequence[Reals]) -> list[Model | None]:
        """Return the model for each set of values, or None where it cannot be run to its end.

        Between two grains of a value it is interpolated, so that the search sees no steps.
        """
        plans = [self._plan(x) for x in points]
        runs = iter(self.runs([values for plan in plans for values, _ in plan]))
        models: list[Model | None] = []
        for point, plan in zip(points, plans, strict=True):
            base, *others = (next(runs).waves for _ in plan)
            if base is None:
                models.append(None)
                continue
            values = base.values
            for other, (_, share) in zip(others, plan[1:], strict=True):
                values = values + share * (other.values - base.values) if other else values
            models.append(self._as_captured(Waves(base.time_s, values), point))
        return models

    def trouble(self, point: Reals) -> str:
        """Return why a run with these values would fail, if it would."""
        return self.runs([self._plan(point)[0][0]])[0].trouble

    def offsets(self, model: Model) -> list[list[float]]:
        """Return those that each record may have, the likeliest first."""
        return [
            offsets_s(x.waves, own, self.rated_hz) if x.offset_s is None else [x.offset_s]
            for x, own in zip(self.records, model, strict=True)
        ]

    def place(self, offsets: Sequence[float], model: Model) -> list[Placed]:
        return [placed(*x) for x in zip(self.records, offsets, model, strict=True)]

    def _plan(self, point: Reals) -> list[tuple[Values, float]]:
        """Return the run at the nearest grains, and each neighbour of it with its share."""
        free = [
            x for n, x in enumerate(zip(self.knobs, point, strict=True)) if n not in self._probes
        ]
        base = {knob.key: knob.rounded(float(x)) for knob, x in free}
        plan = [(tuple(base.items()), 1.0)]
        for knob, x in free:
            if knob.grain and abs(share := (x - base[knob.key]) / knob.grain) > 1e-6:
                beside = knob.rounded(base[knob.key] + math.copysign(knob.grain, share))
                plan.append((tuple((base | {knob.key: beside}).items()), abs(share)))
        return plan

    def _as_captured(self, run: Waves, point: Reals) -> Model:
        """A capture stays as it was read, so a fitted scale of its channel acts on the model."""
        rows = [[self.runs.signals.index(x) for x in record.signals] for record in self.records]
        model = [Waves(run.time_s, run.values[own]) for own in rows]
        for n, key in self._probes.items():
            record, values = self.records[int(key[1])], model[int(key[1])].values
            values[np.array(record.names) == key[2]] *= self.knobs[n].guess / (point[n] or 1e-30)
        return model
