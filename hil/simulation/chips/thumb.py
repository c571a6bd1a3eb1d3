"""Finding the endless loop of a function, from the branches of its Thumb code."""

from itertools import pairwise

from hil.simulation.chips.processor import Processor

RETURNS = -1
LAST_CALLS = MOST_DEPTH = 3


def endless_loop(processor: Processor, start: int) -> list[int]:
    """Return where each turn of it begins. It may lie in a function that is called last."""
    last, traps = _loops(processor, start)
    return last or _in_callees(processor, start, MOST_DEPTH) + traps


def _in_callees(processor: Processor, start: int, depth: int) -> list[int]:
    """The compiler may have put the calls that handle errors after the last one."""
    for callee in _callees(processor, start)[::-1][:LAST_CALLS] if depth else ():
        if heads := _loops(processor, callee)[0] or _in_callees(processor, callee, depth - 1):
            return heads
    return []


def _callees(processor: Processor, start: int) -> list[int]:
    words = memoryview(processor.bytes_at(start, processor.function_sizes.get(start, 0) & ~1))
    targets = (
        _far_target(start + 2 * n, first, second)
        for n, (first, second) in enumerate(pairwise(words.cast("H")))
        if first >> 11 == 0x1E and second & 0x9000 == 0x9000  # BL, B.W
    )
    return [x for x in targets if x in processor.function_sizes]


def _loops(processor: Processor, start: int) -> tuple[list[int], list[int]]:
    """Return those that a function ends in, and its traps. One that can return has neither."""
    graph: dict[int, list[int]] = {}
    end = start + processor.function_sizes.get(start, 0)
    waiting = [start]
    while waiting:
        address = waiting.pop()
        if address == RETURNS or not start <= address < end:
            return [], []
        if address not in graph:
            following = _successors(processor, address, end)
            graph[address] = [x for x in following if x != end and x not in processor.data_starts]
            waiting += graph[address]

    backward = {to for at, targets in graph.items() for to in targets if to <= at}
    reach = {head: _reached(graph, head) for head in backward}
    loops = [head for head in backward if head in reach[head]]
    # A branch to itself is a trap for errors, unless the function has no other loop to end in.
    traps = {x for x in loops if graph[x] == [x]}
    last = [
        x for x in loops if x not in traps and all(x in reach[y] for y in loops if y in reach[x])
    ]
    return sorted(last), sorted(traps)


def _reached(graph: dict[int, list[int]], start: int) -> set[int]:
    reached, waiting = set(), list(graph[start])
    while waiting:
        if (address := waiting.pop()) not in reached:
            reached.add(address)
            waiting += graph[address]
    return reached


def _signed(value: int, bits: int) -> int:
    return value - (value >> (bits - 1) << bits)


def _far_target(at: int, first: int, second: int) -> int:
    sign, j1, j2 = first >> 10 & 1, second >> 13 & 1, second >> 11 & 1
    high = sign << 12 | (1 ^ j1 ^ sign) << 11 | (1 ^ j2 ^ sign) << 10 | first & 0x3FF
    return at + 4 + 2 * _signed(high << 11 | second & 0x7FF, 24)


def _successors(processor: Processor, at: int, end: int) -> list[int]:
    first, second = memoryview(processor.bytes_at(at, 4)).cast("H")
    if first >> 12 == 0xD and first >> 9 & 7 != 7:  # B with a condition
        return [at + 2, at + 4 + 2 * _signed(first & 0xFF, 8)]
    if first >> 11 == 0x1C:  # B
        return [at + 4 + 2 * _signed(first & 0x7FF, 11)]
    if first & 0xF500 == 0xB100:  # CBZ, CBNZ
        return [at + 2, at + 4 + 2 * (first >> 3 & 0x1F | first >> 4 & 0x20)]
    if first & 0xFF80 == 0x4700 or first >> 8 == 0xBD or first & 0xFF87 == 0x4687:
        return [RETURNS]  # BX, POP with PC, MOV to PC
    if first < 0xE800:
        return [at + 2]
    if (first == 0xE8BD and second >> 15) or (first >> 4 == 0xF85 and second >> 12 == 15):
        return [RETURNS]  # POP with PC, LDR to PC
    if first == 0xE8DF and second & 0xFFE0 == 0xF000:  # TBB, TBH
        return _table(processor, at + 4, 1 + (second >> 4 & 1), end)
    if first >> 11 == 0x1E and second >> 14 == 2:
        sign, j1, j2, low = first >> 10 & 1, second >> 13 & 1, second >> 11 & 1, second & 0x7FF
        if second >> 12 & 1:  # B.W
            return [_far_target(at, first, second)]
        if first >> 7 & 7 != 7:  # B.W with a condition
            high = sign << 8 | j2 << 7 | j1 << 6 | first & 0x3F
            return [at + 4, at + 4 + 2 * _signed(high << 11 | low, 20)]
    return [at + 4]


def _table(processor: Processor, table: int, size: int, end: int) -> list[int]:
    """The table of a switch ends where the first of its cases begins."""
    targets, place = list[int](), table
    while place < min([end, *targets]):
        if offset := int.from_bytes(processor.bytes_at(place, size), "little"):
            targets.append(table + 2 * offset)
        place += size
    return [x for x in targets if x < end]
