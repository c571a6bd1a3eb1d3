"""Running a binary's start, which may wait for hardware, and may end in its main loop.

A loop that still runs after millions of instructions is taken to wait. The bench finds what it
reads, and tries other values there until the loop ends. Then it puts the old values back.
"""

import random
from collections.abc import Iterator
from typing import Any, NamedTuple

from c_kernels._native import ffi, lib
from hil.simulation.chips.processor import STACK_BYTES, STACKS, Processor
from hil.simulation.chips.thumb import endless_loop

SLICE = 1_000_000  # instructions
SLICES_OF_A_WAIT = 5
MOST_SLICES = 1000
TRACED_BLOCKS = 60
MOST_TRIES = 300
LOWEST_POINTER = 0x08000000


class Outcome(NamedTuple):
    """Each place is text, such as "main.c:12, in init"."""

    waits: list[str]
    main_loop: str | None = None
    failure: str | None = None


def start_up(processor: Processor, call: Any, may_idle: bool) -> Outcome:
    kernel, waits = processor.kernel, list[str]()
    heads = endless_loop(processor, call.address & ~1) if may_idle else []
    kernel.stops = stops = processor.keep(ffi.new("uint32_t[]", heads))
    kernel.stop_count = len(heads)
    lib.loop_arm_enter(kernel, call, STACKS + 2 * STACK_BYTES)
    address, loop, slices = call.address, set[int](), 0
    known: list[set[int]] = []
    kernel.end = lib.ARM_AT_LIMIT
    for _ in range(MOST_SLICES):
        if kernel.end == lib.ARM_AT_LIMIT:  # or else the last few blocks have ended it
            address = lib.loop_arm_resume(kernel, address, SLICE)
        if kernel.end == lib.ARM_RETURNED:
            return Outcome(waits)
        if kernel.end == lib.ARM_AT_STOP:
            stops[0], kernel.stop_count = address, 1  # the other loops lie within one turn
            kernel.background, kernel.background_pc = processor.saved_registers(), address
            return Outcome(waits, main_loop=processor.symbols.line_of(address))
        if kernel.end != lib.ARM_AT_LIMIT:
            return Outcome(waits, failure=processor.failure())
        address, blocks = _traced(processor, address)
        loop, slices = blocks, slices + 1 if blocks == loop else 0
        if (slices == SLICES_OF_A_WAIT or loop in known) and kernel.end == lib.ARM_AT_LIMIT:
            place, polled = processor.symbols.line_of(max(loop)), _polled(processor, address)
            address, has_left = _left(processor, address, loop, polled)
            waits += [place] * has_left
            known += [loop] * (has_left and loop not in known)
            if len(loop) == 1 and processor.bytes_at(address, 2) == b"\xfe\xe7":  # b .
                break
    place = processor.symbols.line_of(kernel.last_block)
    caller = processor.link_register()  # unless the function has made a call itself
    if processor.symbols.function_at(caller) != processor.symbols.function_at(kernel.last_block):
        place += processor.symbols.call_before(caller)
    if len(waits) > MOST_SLICES / 2:
        advice = "Give the flag that it waits for a constant under [inputs]"
        return Outcome(waits, failure=f"waits again and again at {waits[-1]}. {advice}")
    return Outcome(waits, failure=f"never returns. It ends in the endless loop at {place}")


def _traced(processor: Processor, address: int) -> tuple[int, set[int]]:
    """Run some blocks one by one. Return where it goes on, and their addresses."""
    blocks = set()
    for _ in range(TRACED_BLOCKS):
        if processor.kernel.end == lib.ARM_AT_LIMIT:
            address = lib.loop_arm_resume(processor.kernel, address, 1)
            blocks.add(address)
    return address, blocks


def _polled(processor: Processor, address: int) -> list[tuple[int, int]]:
    """Return the registers that a loop reads, or else its variables that can be no pointers."""
    kernel = processor.kernel
    with processor.trial():
        lib.loop_arm_resume(kernel, address, 200)
        reads = {(x.address, x.size) for x in kernel.reads[0 : kernel.read_count]}
    if registers := [x for x in sorted(reads) if not processor.is_mapped(x[0])]:
        return registers
    return [
        (at, size)
        for at, size in sorted(reads)
        if at < STACKS
        and processor.symbols.is_writable(at)
        and int.from_bytes(processor.bytes_at(at, size), "little") < LOWEST_POINTER
    ]


def _left(
    processor: Processor, address: int, loop: set[int], polled: list[tuple[int, int]]
) -> tuple[int, bool]:
    kernel, old = processor.kernel, [processor.bytes_at(*x) for x in polled]
    for pattern in _patterns() if polled else ():
        for _ in range(2 * len(loop) + 2):
            for at, size in polled:
                ffi.memmove(processor.memory(at), pattern, size)
            address = lib.loop_arm_resume(kernel, address, 1)
            if has_left := address not in loop or kernel.end != lib.ARM_AT_LIMIT:
                break
        for (at, size), value in zip(polled, old, strict=True):
            ffi.memmove(processor.memory(at), value, size)
        if has_left:
            return address, True
    return address, False


def _patterns() -> Iterator[bytes]:
    """A flag needs all ones or all zeros, and a field of several bits some mixture."""
    yield from (b"\xff" * 8, bytes(8))
    mixtures = random.Random(0)
    yield from (mixtures.randbytes(8) for _ in range(MOST_TRIES))
