"""The signals that the loop computes, which are the trace's columns."""

from c_kernels._native import ffi, lib

_NAMES = ffi.typeof("enum loop_signal").elements

SIGNALS: tuple[str, ...] = tuple(
    _NAMES[n].removeprefix("SIGNAL_").lower() for n in range(lib.LOOP_SIGNALS)
)


def unit_of(signal: str) -> str:
    if signal == "state" or signal.startswith(("rho", "duty")):
        return ""
    return {"s": "s", "hz": "Hz", "rad": "rad"}.get(signal.rpartition("_")[2], "pu")
