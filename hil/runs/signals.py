"""The signals that the loop computes, which are the trace's columns."""

from dataclasses import dataclass

from c_kernels._native import ffi, lib
from controller.lcl import Reals

_NAMES = ffi.typeof("enum loop_signal").elements

SIGNALS: tuple[str, ...] = tuple(
    _NAMES[n].removeprefix("SIGNAL_").lower() for n in range(lib.LOOP_SIGNALS)
)


@dataclass(frozen=True)
class Envelope:
    """The least and the greatest value of each signal, in each stretch of the run."""

    low: dict[str, Reals]
    high: dict[str, Reals]


def unit_of(signal: str) -> str:
    if signal == "state" or signal.startswith(("rho", "duty")):
        return ""
    return {"s": "s", "hz": "Hz", "rad": "rad"}.get(signal.rpartition("_")[2], "pu")
