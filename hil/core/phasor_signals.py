"""The names of the one-cycle signals, which a run has only if it asks: see `loop_phasors.h`."""

from typing import NamedTuple

from c_kernels._native import ffi, lib
from hil.core.signals import MAIN, of_inverter

_KINDS = ffi.typeof("enum loop_phasor_signal").elements
VOLTAGE, CURRENTS, BUS = "e", ("i", "ig"), "v"


class PhasorSignal(NamedTuple):
    """One `loop_phasor_signal` of the three-phase wave that begins at the column `phase_a`.

    Its `owner` is an inverter, a bus or a branch. `voltage` is the column that its frame follows.
    """

    owner: str
    phase_a: str
    voltage: str
    kind: int


def phasor_signals(inverters: list[str]) -> dict[str, PhasorSignal]:
    """Return all that these inverters can give, by name."""
    return {
        signal.removeprefix(f"{MAIN}."): x._replace(phase_a=of_inverter(name, f"{wave}_a"))
        for name in inverters
        for wave in (VOLTAGE, *CURRENTS, BUS)
        if wave != BUS or name == MAIN
        for signal, x in phasor_signals_of(name, wave, of_inverter(name, f"{VOLTAGE}_a")).items()
    }


def phasor_signals_of(owner: str, wave: str, voltage: str) -> dict[str, PhasorSignal]:
    return {
        f"{owner}.{wave}_{word.removeprefix('PHASOR_').lower()}": PhasorSignal(
            owner, f"{owner}.{wave}_a", voltage, kind
        )
        for kind, word in sorted(_KINDS.items())
        if _has(wave, kind)
    }


def _has(wave: str, kind: int) -> bool:
    if kind == lib.PHASOR_NEG_TERMINAL_LEAD_DEG:
        return wave == "ig"
    return bool(wave in CURRENTS or kind < lib.PHASOR_POS_ACTIVE)
