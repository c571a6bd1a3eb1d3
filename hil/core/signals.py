"""The signals that the loop computes, which are the trace's columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals

MAIN = "main"  # the name of the first inverter

_NAMES = ffi.typeof("enum loop_signal").elements

SIGNALS: tuple[str, ...] = tuple(
    _NAMES[n].removeprefix("SIGNAL_").lower() for n in range(lib.LOOP_SIGNALS)
)
UNIT_SIGNALS = SIGNALS[lib.SIGNAL_FREQUENCY_HZ : lib.SIGNAL_V_MAG]


@dataclass(frozen=True)
class Envelope:
    """The least and the greatest value of each signal, in each stretch of the run.

    `close_ups` has every sample of the waveforms around events, if the trace does not.
    """

    low: dict[str, Reals]
    high: dict[str, Reals]
    close_ups: dict[str, Reals] = field(default_factory=dict)

    def thinned(self, bins: int, cuts_s: Sequence[float] = ()) -> "Envelope":
        """Return the same extremes, in so many stretches at most, and one more from each cut."""
        count = len(self.low["time_s"])
        starts = np.arange(0, count, -(-count // bins))
        if len(cuts_s):
            cuts = np.searchsorted(self.low["time_s"], np.array(cuts_s) - 1e-9)
            starts = np.union1d(starts, cuts[cuts < count])
        return Envelope(
            {name: np.minimum.reduceat(x, starts) for name, x in self.low.items()},
            {name: np.maximum.reduceat(x, starts) for name, x in self.high.items()},
        )

    def followed_by(self, later: "Envelope | None") -> "Envelope":
        if later is None:
            return self
        return Envelope(
            {name: np.concatenate([x, later.low[name]]) for name, x in self.low.items()},
            {name: np.concatenate([x, later.high[name]]) for name, x in self.high.items()},
            later.close_ups,
        )


def column_names(bus: bool, further_inverters: list[str]) -> tuple[str, ...]:
    further = (of_inverter(name, signal) for name in further_inverters for signal in UNIT_SIGNALS)
    return *SIGNALS[: None if bus else lib.SIGNAL_V_MAG], *further


def of_inverter(name: str | None, signal: str) -> str:
    """Return the column of one inverter's signal, such as "twin.p"."""
    return signal if name in (None, "", MAIN) else f"{name}.{signal}"


def is_controllers(column: str) -> bool:
    """Whether it names a signal of a user's controller: `controller.x` or `twin.controller.x`."""
    return "." in column and bool(re.fullmatch(r"(\w+\.)?controller\.\w+", column))


def column_named(name: str, columns: Sequence[str]) -> str | None:
    """A controller's own signals keep their letter case, in which a name may differ from them."""
    if name in columns:
        return name
    return next((x for x in columns if is_controllers(x) and x.lower() == name.lower()), None)


@lru_cache(maxsize=1024)
def phases_of(signal: str) -> tuple[str, ...]:
    """Return the three signals that a name such as "ig_abc" stands for, or else the one."""
    if parts := re.fullmatch(r"(.+)_abc(_rms)?", signal):
        return tuple(f"{parts[1]}_{phase}{parts[2] or ''}" for phase in "abc")
    return (signal,)


def is_a_phase(column: str) -> bool:
    """Whether it is the instantaneous voltage or current of one phase."""
    return bool(re.fullmatch(r"(e|i|ig|v|vs)_[abc]", column.rpartition(".")[2]))


@lru_cache(maxsize=1024)
def unit_of(column: str) -> str:
    signal = column.rpartition(".")[2]
    if is_controllers(column) or signal.endswith("closed"):
        return ""
    if signal in ("state", "fault", "gates", "pulse_limit", "soc", "speed") or signal.startswith(
        ("rho", "duty")
    ):
        return ""
    return {"s": "s", "hz": "Hz", "rad": "rad", "deg": "deg"}.get(signal.rpartition("_")[2], "pu")


@lru_cache(maxsize=1024)
def ripples(column: str) -> bool:
    """Whether it is a voltage or a current of the circuit, whose peaks lie between samples."""
    quantity, _, part = column.rpartition(".")[2].rpartition("_")
    return quantity in ("e", "i", "ig", "v") and part in ("a", "b", "c", "mag")
