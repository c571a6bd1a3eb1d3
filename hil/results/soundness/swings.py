"""Swings that grow or last, from the meter's record of each cycle.

A swing is a row of sizes, each of which is more than its causes explain. For a slow swing they are
the half swings of a mean, from one turn to the next. For a fast one they are the ripple within a
few cycles. One rule then holds for both: the sizes must shrink.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from hil.results.checks.trends import turning_points
from hil.results.soundness.forcing import GAIN, RESONANCE, Cycles, Explained, Forcing

LEAST_SWING, LEAST_RIPPLE = 0.004, 0.003  # from peak to peak; and RMS
GROUP = 4  # so many sizes are two periods; and so many cycles give one size of a ripple
GROUPINGS = (GROUP, 64)  # in cycles. The second shows a ripple that dies away and comes again
LEAST_DECREMENT = 0.015  # from one size to the next: a damping ratio of 0.5%
CLEARLY = 0.1  # a size that changes by this share has shrunk, or grown, however long that took
USUAL_DROOP = 0.04
# The fields in which a slow swing can show. One very near a harmonic is a beat in the ripple.
MEANS = {
    "p": "P",
    "q": "Q",
    "e_mag": "the voltage",
    "omega": "the frequency",
    "ripple": "the size of the ripple",
}
RIPPLES = {
    "ripple": "the power or the voltage",
    "unrest": "the power or the voltage",
    "dc": "the power, from a direct current,",
}
_FLAT = dict.fromkeys(MEANS, LEAST_SWING) | dict.fromkeys(RIPPLES, LEAST_RIPPLE)
_FLAT_CYCLE = ffi.new("loop_cycle *", _FLAT | {"omega": LEAST_SWING * USUAL_DROOP})


class Swing(NamedTuple):
    """`size` is from peak to peak, at `sample`. `speed` is its frequency in rad per sample."""

    what: str
    sample: float
    size: float
    speed: float
    grows: bool


class Stretch:
    """Some cycles with the gates on, in which nothing switches.

    Most need no more of the `forcing` than whether an input moves.
    """

    def __init__(self, cycles: Cycles, forcing: Forcing, unit: int) -> None:
        self.cycles, self._forcing, self._unit = cycles, forcing, unit

    @cached_property
    def explained(self) -> Explained:
        return self._forcing.explained(self._unit, self.cycles)

    @cached_property
    def _noises(self) -> Reals:
        """The unrest of each cycle, as far as that is explained."""
        return np.asarray(np.minimum(self.cycles["unrest"], self.explained.unrest))

    @cached_property
    def noise(self) -> float:
        return float(np.median(self._noises))

    def weight(self, field: str) -> float:
        """The frequency counts as the power under the usual droop, and less at a low voltage."""
        if field != "omega":
            return 1.0
        return min(max(float(self.cycles["e_mag"][len(self.cycles) // 2]), 1e-3), 1) / USUAL_DROOP

    def least_swing(self, field: str) -> float:
        """Return the range that noise may give a weighted mean, with the least that counts."""
        return LEAST_SWING + _noise_gain(field) * self.noise

    def ripple_is_explained(self) -> bool:
        """Whether it is so in most of the cycles."""
        return all(
            np.median(self.cycles[field] - getattr(self.explained, field)) <= LEAST_RIPPLE
            for field in RIPPLES
            if self.cycles[field].max() > LEAST_RIPPLE
        )

    def swing(self, ends: bool) -> Swing | None:
        """Return a swing that does not die away, if there is one.

        If the stretch `ends`, nothing later can show what becomes of a swing. So one that is still
        there must have shrunk by then.
        """
        if self._is_flat():
            return None
        fast = next(self._fast_swings(ends), None)
        slow = max(self._slow_swings(ends), key=lambda swing: swing.size, default=None)
        # The means show a fast swing too, smaller and at a false frequency.
        return fast if fast and (not slow or slow.size < 2 * fast.size) else slow

    def runaway(self) -> Swing | None:
        """Return a ripple that has grown all along, whatever might explain some of it."""
        ripple = self.cycles["ripple"]
        if len(ripple) < GROUP * GROUP:
            return None
        sizes = np.array([np.median(part) for part in np.array_split(ripple, GROUP)])
        if sizes[0] < LEAST_RIPPLE or (sizes[1:] < (1 + CLEARLY) * sizes[:-1]).any():
            return None
        middle = self.cycles[len(ripple) // 2 :][: GROUP * GROUP]
        size, speed = sizes[-1] * math.sqrt(8), _speed(middle, "ripple")
        return Swing(RIPPLES["ripple"], self.cycles["sample"][-1], size, speed, True)

    def _is_flat(self) -> bool:
        """Whether nothing moves by enough to be looked at, as in most runs of a sweep."""
        cycles = ffi.from_buffer("loop_cycle[]", self.cycles)
        return bool(lib.loop_cycles_are_flat(cycles, len(cycles), _FLAT_CYCLE[0]))

    def _slow_swings(self, ends: bool) -> Iterator[Swing]:
        for field, name in MEANS.items():
            x = self.cycles[field] * (weight := self.weight(field))
            turns = turning_points(x, LEAST_SWING)
            if len(turns) <= GROUP:
                continue
            if not self._may_last(len(turns), ends and _ceased(turns)[-1] >= len(x)):
                continue
            x = self._beat() if field == "ripple" else x
            if len(turns := turning_points(x, self.least_swing(field))) <= GROUP:
                continue
            sizes, spans, ceased = np.abs(np.diff(x[turns])), np.diff(turns), _ceased(turns)
            sizes[turns[1:] > ceased[:-1]] = 0  # a pause is no half swing
            # A half swing may come from what the inputs did in it, before it, or to end it.
            firsts = [max(turns[0] - spans[0], 0), *turns[:-1].tolist()]
            lasts = np.minimum(np.append(turns[1:], len(x) - 1), ceased).tolist()
            allowed = RESONANCE * self._bends(firsts, lasts)
            noise = _noise_gain(field) * np.maximum.reduceat(self._noises, turns)[:-1]
            swinging = np.maximum(allowed[:-1], allowed[1:]) + noise
            swinging += self._forcing.probed(self._unit, self.cycles["sample"][0], spans)
            allowed[:-1] = np.where(sizes > 0, swinging, allowed[:-1])
            if ends and ceased[-1] >= len(x):
                allowed[-1] = math.inf
            if found := _lasting(
                sizes, allowed, max(GROUP, round(GROUP * GROUP / float(np.median(spans))))
            ):
                n, grows = found
                samples = self.cycles["sample"][turns[n + 1 - GROUP : n + 2]]
                speed = math.pi * GROUP / (samples[-1] - samples[0])
                yield Swing(name, samples[-1], sizes[n] / weight, speed, grows)

    def _may_last(self, sizes: int, is_cut_off: bool) -> bool:
        """Return whether so many sizes could fail, before the work of explaining them."""
        if sizes >= 3 * GROUP:
            return True
        return sizes >= GROUP and (is_cut_off or self._forcing.moves(self.cycles))

    def _beat(self) -> Reals:
        """Return the slow part of the ripple's size, if the ripple is much the same in each cycle.

        A quicker beat shows as unrest, and a burst is a transient of some mean.
        """
        ripple = self.cycles["ripple"]
        if np.median(ripple) < LEAST_RIPPLE + GAIN * np.median(self.cycles["unrest"]):
            return ripple[:0]
        windows = sliding_window_view(np.pad(ripple, GROUP * 2, "edge"), GROUP * GROUP + 1)
        return np.asarray(np.median(windows, axis=1))

    def _bends(self, firsts: list[int], lasts: list[int]) -> Reals:
        """Return how far the inputs leave a straight line, from each first cycle to its last."""
        if not len(drive := self._forcing.drive(self._unit, self.cycles)):
            return np.zeros(len(firsts))
        times, bends = self.cycles["sample"], []
        for first, last in zip(firsts, lasts, strict=True):
            part, at = drive[:, first : last + 1], times[first : last + 1] - times[first]
            line = part[:, :1] + (part[:, -1:] - part[:, :1]) * (at / at[-1])
            bends.append(np.ptp(part - line, axis=1).sum())
        return np.array(bends)

    def _fast_swings(self, ends: bool) -> Iterator[Swing]:
        for field, name in RIPPLES.items():
            x = self.cycles[field]
            # A median of four is large only if two of them are.
            if np.count_nonzero(x > LEAST_RIPPLE) < GROUP * GROUP // 2:
                continue
            count = int(np.count_nonzero(_by_groups(x, GROUP) > LEAST_RIPPLE))
            if not self._may_last(count, ends and x[-GROUP:].max() > LEAST_RIPPLE):
                continue
            explained = self._from_the_means + getattr(self.explained, field)
            for cycles in GROUPINGS:
                sizes, allowed = _by_groups(x, cycles), _by_groups(explained, cycles)
                if found := _lasting(sizes, np.append(allowed, math.inf if ends else 0), GROUP):
                    n, grows = found
                    end = len(x) - cycles * (len(sizes) - 1 - n)
                    last = self.cycles[max(end - GROUP * cycles, 0) : end]
                    size = sizes[n] * (2 if field == "dc" else math.sqrt(8))
                    yield Swing(name, last["sample"][-1], size, _speed(last, field), grows)

    @cached_property
    def _from_the_means(self) -> Reals:
        """A mean that bends leaves a ripple about its straight line. That is no fast swing."""
        bends = sum(np.abs(np.diff(self.cycles[field], 2)) for field in ("p", "q", "e_mag"))
        padded = np.concatenate([[0, 0], bends, [0]])
        return np.asarray(LEAST_RIPPLE + np.maximum(padded[1:], padded[:-1]) / 4)


def _ceased(turns: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the cycle by which a swing would have turned twice more, after each of its turns."""
    spans = np.diff(turns)
    longest = np.concatenate([spans[:1], spans])
    for earlier in range(1, GROUP):
        longest[earlier + 1 :] = np.maximum(longest[earlier + 1 :], spans[:-earlier])
    return np.asarray(turns + 2 * longest + 2)


def _noise_gain(field: str) -> float:
    """The meter's frequency has five times as much noise as the power under the usual droop."""
    return GAIN * (5 if field == "omega" else 1)


def _by_groups(x: Reals, cycles: int) -> Reals:
    """Return the median of each so many cycles, counted from the end. A knock is no swing."""
    ordered = np.sort(x[len(x) % cycles :].reshape(-1, cycles))
    return np.asarray((ordered[:, cycles // 2 - 1] + ordered[:, cycles // 2]) / 2)


def _speed(cycles: Cycles, field: str) -> float:
    """A sine changes by 2·sin(speed/2) of its size in a sample.

    The meter's points lie between samples, which lowers its variance by a sixth of that squared.
    """
    if field == "dc":
        return math.tau / float(np.diff(cycles["sample"]).mean())
    ratio = np.average(cycles[f"{field}_pace"] ** 2, weights=cycles[field] ** 2)
    return 2 * math.asin(min(math.sqrt(ratio / (1 + ratio / 6)) / 2, 1))


def _lasting(sizes: Reals, allowed: Reals, group: int) -> tuple[int, bool] | None:
    """Return the last place of sizes that do not shrink, and whether they grow.

    `allowed` has one more value, for what follows the last size. A `group` of sizes covers two
    periods, and 16 cycles.
    """
    edges = np.flatnonzero(np.diff(sizes > allowed[:-1], prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        row = sizes[first:end]
        if len(row) >= GROUP and allowed[end] > 2 * row[-1]:
            # Something cuts it off, so it is judged by its last third.
            count = max(GROUP // 2, len(row) // 3)
            ratio = row[-count:].max() / row[-2 * count : -count].max()
            if ratio >= max(1 - CLEARLY, math.exp(-LEAST_DECREMENT * count)):
                return end - 1, bool(ratio > 1 + CLEARLY)
        if len(row) >= 3 * group:
            peaks = sliding_window_view(row, group).max(axis=1)
            early, middle, late = peaks[: -2 * group], peaks[group:-group], peaks[2 * group :]
            kept = np.minimum(middle, late) >= early * (1 - LEAST_DECREMENT)
            if kept.any():
                n = int(np.where(kept, late, 0).argmax())
                return first + n + 3 * group - 1, bool(late[n] > (1 + CLEARLY) * peaks[0])
    return None
