"""The firmware's settings and state as bytes, for a board with this release or an older one."""

from collections.abc import Iterator
from typing import Any

from c_kernels._native import ffi, lib

WORD_BYTES = 4
# The fields that each layout added to the one before it. Nothing is ever removed or moved.
ADDED = {
    2: (
        *("stages.stage[8]", "stages.stage[9]", "stages.passed[8]", "stages.passed[9]"),
        *("stages.voltages", "stages.turn", "stages.cycle_turn", "stages.per_cycle"),
        *("stages.heading", "stages.f", "stages.phasor_sum", "stages.phasor"),
        *("stages.l_g_per_h", "stages.ig_before"),
    ),
}
# What a board does without them.
WITHOUT = {
    2: "its timed trips look at the oscillator's frequency, and at line voltages whatever "
    "protection.stage_voltages says",
}


def signature(layout: int) -> tuple[int, int, int] | None:
    """Return what a far end with this layout announces: it, and the sizes of settings and state."""
    if not 1 <= layout <= lib.DVOC_LAYOUT:
        return None
    settings, state = (len(image(ffi.new(x), layout)) for x in ("dvoc_settings *", "dvoc_state *"))
    return layout, settings, state


def image(struct: Any, layout: int) -> bytes:
    """Return the bytes that a pointer to the settings or the state leads to, in this layout."""
    later = {name for number, names in ADDED.items() if number > layout for name in names}
    whole = ffi.buffer(struct)[:]
    words = _words(ffi.typeof(struct).item, "", 0, later)
    return b"".join(whole[start : start + WORD_BYTES] for start in words)


def _words(kind: Any, path: str, start: int, left_out: set[str]) -> Iterator[int]:
    if path in left_out:
        return
    if kind.kind == "struct":
        for name, field in kind.fields:
            inner = f"{path}.{name}" if path else name
            yield from _words(field.type, inner, start + field.offset, left_out)
    elif kind.kind == "array":
        for n in range(kind.length):
            yield from _words(
                kind.item, f"{path}[{n}]", start + n * ffi.sizeof(kind.item), left_out
            )
    else:
        yield start
