"""The states of the sampled analysis, which follow from the firmware's own `dvoc_state`."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from c_kernels._double import ffi, lib
from c_kernels.arrays import Reals

SCALAR, ALPHA_BETA = lib.ANALYSIS_SCALAR, lib.ANALYSIS_ALPHA_BETA
KINDS = {"double": SCALAR, "dvoc_dq": lib.ANALYSIS_DQ, "dvoc_alpha_beta": ALPHA_BETA}
# The oscillator is the frame itself. The others are constant, or switched off in the analysis.
LEFT_OUT: tuple[str, ...] = ("oscillator", "calibration", "ripple", "fitted_ripple", "stages")
LEFT_OUT += ("contactors", "resync", "island")
# These states have names of their own, and come first. Any other is named by its path. For
# these and the DC limit's, `analysis_guess_unit` has a first guess.
NAMES = {
    ("voltage", "phi"): "phi",
    ("current", "gamma"): "gamma",
    ("predictor", "u_held"): "u_held",
    ("predictor", "v"): "v_estimate",
    ("predictor", "ig_expected"): "ig_expected",
    ("damper", "slow"): "damper",
    ("power_limit", "shift"): "p_shift",
    ("frequency_correction",): "nudge",
}


class Slot(NamedTuple):
    """A number or a vector of the firmware's state. `offset` is in bytes."""

    path: tuple[str, ...]
    kind: int
    offset: int

    @property
    def name(self) -> str:
        return NAMES.get(self.path, "_".join(self.path))


def _slots_in(struct: Any, path: tuple[str, ...] = (), start: int = 0) -> Iterator[Slot]:
    for name, field in struct.fields:
        own, kind, offset = (*path, name), field.type.cname, start + field.offset
        if own[0] in LEFT_OUT or kind == "uint32_t":
            continue
        if kind in KINDS:
            yield Slot(own, KINDS[kind], offset)
        elif field.type.kind == "struct" and kind != "dvoc_vec":
            yield from _slots_in(field.type, own, offset)
        else:
            raise TypeError(f"dvoc_state.{'.'.join(own)} must be a word or one of {list(KINDS)}.")


_FOUND = {slot.path: slot for slot in _slots_in(ffi.typeof("dvoc_state"))}
GUESSED = {*NAMES, *(path for path in _FOUND if path[0] == "dc_limit")}
SLOTS = tuple(_FOUND[path] for path in dict.fromkeys([*NAMES, *_FOUND]))


class Point:
    """How one inverter's states are laid out: the kernel's `analysis_point`, and some slots."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        self._members = [(slot.name, slot.path, slot.kind) for slot in slots]
        head = [
            (name, x.type.kind == "primitive") for name, x in ffi.typeof("analysis_point").fields
        ]
        tail = [(slot.name, slot.kind == SCALAR) for slot in slots]
        self.dtype = np.dtype([(name, float if real else complex) for name, real in head + tail])
        self.states: list[str] = []
        places = {}
        for name, real in head + tail:
            places[name] = len(self.states)
            self.states += [name] if real else [f"{name}_d", f"{name}_q"]
        self._slots = ffi.new(
            "analysis_slot[]", [(SLOTS.index(x), x.kind, x.offset, places[x.name]) for x in slots]
        )
        layout = (len(self.states), len(slots), self._slots, places["u_held"])
        self.kernel = ffi.new("analysis_layout *", layout)[0]

    def values(self, points: Reals) -> list[dict[str, Any]]:
        """Return the numbers and vectors of each of some points, by their names."""
        names = self.dtype.names or ()
        return [dict(zip(names, x, strict=True)) for x in points.view(self.dtype).tolist()]

    def set_firmware(self, state: Any, point: dict[str, Any], axis: complex) -> None:
        """Set the running firmware's state, but for its rotation. `axis` is its d axis."""
        state.oscillator.e_offset = point["e_ref"] - 1
        state.supervisor.mode = lib.DVOC_MODE_RUNNING
        for name, (*tables, member), kind in self._members:
            table, value = state, point[name]
            for inner in tables:
                table = getattr(table, inner)
            if kind == ALPHA_BETA:
                value *= axis
            setattr(table, member, value if kind == SCALAR else (value.real, value.imag))


@lru_cache(maxsize=64)
def point_with(chosen: int) -> Point:
    """Return the layout with some of `SLOTS`, a bit for each. The bridge always needs `u_held`."""
    return Point([x for n, x in enumerate(SLOTS) if chosen >> n & 1 or x.name == "u_held"])


EVERY_SLOT = point_with(2 ** len(SLOTS) - 1)
