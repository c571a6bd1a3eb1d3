"""The names of the one-cycle signals, which a run has only if it asks: see `loop_phasors.h`."""

from typing import NamedTuple

from c_kernels._native import ffi, lib
from hil.core.signals import MAIN, of_inverter

_KINDS = ffi.typeof("enum loop_phasor_signal").elements
VOLTAGE, CURRENTS, BUS = "e", ("i", "ig"), "v"


class PhasorSignal(NamedTuple):
    """One `loop_phasor_signal` of a three-phase `wave`, such as "ig", at an inverter."""

    inverter: str
    wave: str
    kind: int

    @property
    def phase_a(self) -> str:
        """The column that the wave begins at."""
        return of_inverter(self.inverter, f"{self.wave}_a")


def phasor_signals(inverters: list[str]) -> dict[str, PhasorSignal]:
    """Return all that a run of these inverters can give, by name."""
    return {
        of_inverter(name, f"{wave}_{word.removeprefix('PHASOR_').lower()}"): PhasorSignal(
            name, wave, kind
        )
        for name in inverters
        for wave in (VOLTAGE, *CURRENTS, BUS)
        for kind, word in sorted(_KINDS.items())
        if _has(wave, kind) and (wave != BUS or name == MAIN)
    }


def _has(wave: str, kind: int) -> bool:
    if kind == lib.PHASOR_NEG_TERMINAL_LEAD_DEG:
        return wave == "ig"
    return bool(wave in CURRENTS or kind < lib.PHASOR_POS_ACTIVE)
