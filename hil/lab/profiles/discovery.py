"""Finding a SunSpec device's models."""

import time
from dataclasses import replace

from hil.core import interrupts
from hil.core.errors import LinkError
from hil.lab.modbus import sunspec
from hil.lab.modbus.client import DEVICE_FAILURE, Client, Refused, Unanswered
from hil.lab.modbus.points import Point, holes_between
from hil.lab.modbus.reading import Reader, values_of
from hil.lab.profiles.profile import Profile
from hil.lab.profiles.sunspec_found import Found
from hil.lab.profiles.sunspec_profile import describe

MAX_MODELS = 200
# The first is only for `hil lab read`, and the others may be another maker's.
DISPENSABLE = (122, sunspec.VENDOR, sunspec.SWITCHES)
WAKING_S = 3.0  # a device that has just woken may lack its ratings for so long


def discover(client: Client) -> Profile:
    points, deadline = _scan(client), time.perf_counter() + WAKING_S
    reader = Reader(client, holes=holes_between(points.values()))
    while True:
        late = time.perf_counter() > deadline
        found = Found(points, values_of(reader.read(points)))
        if late or found.awake:
            return describe(found, client.options, str(client.address))
        interrupts.sleep(0.2)


def _scan(client: Client) -> dict[str, Point]:
    base = _find_base(client)
    address, points = base + 2, dict[str, Point]()
    for _ in range(MAX_MODELS):
        model, length = _read_header(client, address, base) or (sunspec.END, 0)
        end = address + 2 + length
        if model in (sunspec.END, 0) or end > 0xFFFE:
            break
        if model in (*sunspec.KNOWN, *sunspec.OLDER, *DISPENSABLE) and f"{model}.ID" not in points:
            laid_out = sunspec.model_points(model, address)
            held = {name: point for name, point in laid_out.items() if _within(point, end)}
            if model not in DISPENSABLE or _can_be_read(client, held):
                points |= held
        address = end
    order = client.options.order
    return {n: x if x.type == "string" else replace(x, order=order) for n, x in points.items()}


def _can_be_read(client: Client, points: dict[str, Point]) -> bool:
    try:
        Reader(client).read(points)
    except Refused:
        return False
    return True


def _find_base(client: Client) -> int:
    """Some devices meet an address that they lack with silence, so each base is tried in turn."""
    bases, silence = list(sunspec.BASES), None
    for _ in range(client.options.retries + 1):
        for base in list(bases):
            try:
                if _read_pair(client, base, once=True) == sunspec.MARKER:
                    return base
                bases.remove(base)
            except Unanswered as error:
                silence = error
        if not client.answered:
            del bases[1:]
    if silence and not client.answered:
        raise silence
    raise LinkError(f"{client.address} answers, but has no SunSpec map. Describe it with --map.")


def _read_header(client: Client, address: int, base: int) -> list[int] | None:
    """Return None past the last model, of a device that has no end marker."""
    try:
        return _read_pair(client, address)
    except Unanswered:
        _read_pair(client, base)  # if the link has failed, this raises
    try:
        return _read_pair(client, address, once=True)
    except Unanswered:
        return None


def _read_pair(client: Client, address: int, once: bool = False) -> list[int] | None:
    """Return None if it is refused. A device failure may pass, so that gets a second try."""
    for _ in range(2):
        try:
            return client.read("holding", range(address, address + 2), once=once)
        except Refused as refusal:
            if refusal.code != DEVICE_FAILURE:
                break
    return None


def _within(point: Point, end: int) -> bool:
    return point.end <= end and (point.scale_factor is None or point.scale_factor.end <= end)
