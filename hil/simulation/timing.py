"""How a run is to be paced, and how well that went."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from c_kernels._native import lib
from controller.table import Table


class Realtime(Table):
    """How a run is paced by the clock.

    A run catches up after a stall, and fails if it cannot keep up. `max_missed` and `max_late_s`
    put a budget of your own in the place of that rule.
    """

    priority: int | None = Field(default=None, ge=1, le=99)
    """The priority under SCHED_FIFO, from 1 to 99. By default, the usual scheduling."""
    core: int | None = Field(default=None, ge=0, le=4095)
    """The processor core to keep the loop on."""
    spin: bool = False
    """Whether to wait busily instead of sleeping."""
    max_missed: int | None = Field(default=None, ge=0, le=10**15)
    """How many deadlines may be missed before the run fails."""
    max_late_s: float | None = Field(default=None, ge=0, le=1e6)
    """How late one step may be before the run fails."""

    @property
    def has_budget(self) -> bool:
        """Whether `max_missed` or `max_late_s` is given."""
        return self.max_missed is not None or self.max_late_s is not None


class Spread(BaseModel):
    """Times in µs. A percentile is the upper edge of its bin, so it errs high by up to 4.4%."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    median_us: float
    p99_us: float
    p999_us: float
    worst_us: float
    worst_at_s: float
    histogram: list[tuple[float, int]]  # each bin's upper edge, and its count


class Timing(BaseModel):
    """How well a real-time run kept its deadlines."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    steps: int
    """How many steps were paced."""
    missed: int
    """How many of them missed their deadline."""
    period_us: float
    """The time from one step to the next."""
    scheduling: str
    """The priority and the core that the loop's thread really got."""
    step_time: Spread
    """How long the steps took."""
    lateness: Spread
    """How late the steps began."""


def timing_of(pace: Any, scheduling: str) -> Timing:
    """Read the kernel's `loop_pace`."""
    return Timing(
        steps=pace.steps,
        missed=pace.missed,
        period_us=pace.period_ns / 1e3,
        scheduling=scheduling,
        step_time=_spread(pace.step_time, pace.period_ns),
        lateness=_spread(pace.lateness, pace.period_ns),
    )


def _spread(histogram: Any, period_ns: float) -> Spread:
    counts, worst_us = np.array(list(histogram.counts)), histogram.worst_ns / 1e3
    edges_us = 2 ** (np.arange(1, len(counts) + 1) / lib.LOOP_BINS_PER_OCTAVE) / 1e3
    places = np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.5, 0.99, 0.999]))
    median, p99, p999 = np.minimum(edges_us[places], worst_us).tolist()
    return Spread(
        median_us=median,
        p99_us=p99,
        p999_us=p999,
        worst_us=worst_us,
        worst_at_s=histogram.worst_at * period_ns / 1e9,
        histogram=[(float(f"{edges_us[n]:.4g}"), int(counts[n])) for n in np.flatnonzero(counts)],
    )
