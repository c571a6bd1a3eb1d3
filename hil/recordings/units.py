"""Units as files spell them, and the SI value of each of the bench's signals."""

import math
import re

from controller.hardware import Ratings
from hil.core.errors import InputError
from hil.core.signals import is_controllers, unit_of

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("us", "µs", "μs"), 1e-6),
    **dict.fromkeys(("h", "hours"), 3600.0),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("ms", "msec", "milliseconds", "мс"), 1e-3),
    **dict.fromkeys(("с", "сек", "秒"), 1.0),
    "ns": 1e-9,
}
SPELLINGS = {
    **dict.fromkeys(("v", "volt", "volts", "в"), "V"),
    **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes", "а"), "A"),
    **dict.fromkeys(("w", "watt", "watts"), "W"),
    **dict.fromkeys(("var", "vars"), "var"),
    **dict.fromkeys(("pu", "p.u."), "pu"),
    **dict.fromkeys(("deg", "°"), "deg"),
    **dict.fromkeys(("hz", "гц"), "Hz"),
    "rad": "rad",
}
PREFIXES = {"k": 1e3, "K": 1e3, "к": 1e3, "M": 1e6, "m": 1e-3}
# A circuit simulator's V(out) or I(R1) is a name. V(kV) and I(A) are a name and its unit.
SPICE_PROBE = re.compile(r"([VvIi])[a-z]?\([^()]+\)(?:-V\([^()]+\))?")
SPICE_LOOKALIKE = re.compile(
    r"[Vv][a-z]?\((?:[kKMm][Vv]|V|[Vv]olts?)(?:rms|ac|dc|pk|peak)?\)"
    r"|[Ii][a-z]?\((?:[kKm]?A|[Aa]mps?|[km]?V)(?:rms|ac|dc|pk|peak)?\)"
    r"|.*\((?:pu|PU|p\.u\.|%|deg|rad)\)|[Vv][a-z]\(.*"
)


def parse_unit(unit: str) -> tuple[float, str] | None:
    """Return a factor and a plain unit: (1000, "V") for "kV"."""
    text = unit.strip()
    if text == "%":
        return 0.01, "pu"
    if text.lower() in SPELLINGS:
        return 1.0, SPELLINGS[text.lower()]
    if text[:1] in PREFIXES and text[1:].lower() in SPELLINGS:
        return PREFIXES[text[0]], SPELLINGS[text[1:].lower()]
    return None


def is_unit(cell: str) -> bool:
    text = cell.strip("()[] ")
    return bool(parse_unit(text)) or text.lower() in (*SECONDS, "", "-", "sequence", "value")


def split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the unit of a heading such as "Va (kV)", "C1 in V" or "time_ms"."""
    heading = heading.removeprefix("'")
    if (probe := SPICE_PROBE.fullmatch(heading)) and not SPICE_LOOKALIKE.fullmatch(heading):
        return heading, "V" if probe[1] in "Vv" else "A"
    if bracketed := re.fullmatch(r"(.*\S|)\s*[(\[]([^()\[\]]{1,12})[)\]]", heading):
        return bracketed[1], bracketed[2].replace(" ", "")
    timed = re.fullmatch(r"(?i)(?:t|time|timestamp)(?:\s+in\s+|\s*[_/ ]\s*)(\w+)", heading)
    if timed and timed[1].lower() in SECONDS:
        return heading, timed[1]
    worded = re.fullmatch(r"(?i)(.*?)(?:(?:^|\s)in\s|/)\s*(\S+)", heading[:200])
    # "Phase/A" and "Voltage in A" name a phase; only a current is in amperes.
    if worded and is_unit(worded[2]) and not re.search(r"(?i)volt|phase|^[uv]\W*$", worded[1]):
        return worded[1].strip(), worded[2]
    if worded and (parse_unit(worded[2]) or (1, ""))[1] in ("V", "pu"):
        return worded[1].strip(), worded[2]
    return heading, ""


def si_base(column: str, ratings: Ratings) -> tuple[float, str]:
    """Return what 1 is worth in SI, and the unit.

    Phase values are instantaneous. A magnitude is RMS, and that of a voltage is line to line,
    unless it is of one phase.
    """
    signal = column.rpartition(".")[2]
    if unit_of(signal) != "pu":
        return 1.0, unit_of(signal)
    if signal[0] in "pq":
        return ratings.power_va, "W" if signal[0] == "p" else "var"
    if signal.endswith("_ratio"):
        return 1 / ratings.impedance_base_ohm, "S"
    if signal == "idc":
        return ratings.dc_current_base_a, "A"
    instantaneous = signal == "vdc" or signal[-2:] in ("_a", "_b", "_c")
    if signal[0] == "i":
        return ratings.current_base_a / (1 if instantaneous else math.sqrt(2)), "A"
    if signal.endswith(("_rms", "_distortion")):
        return ratings.voltage_base_v / math.sqrt(2), "V"
    return ratings.voltage_base_v if instantaneous else ratings.voltage_v, "V"


def factor_to_signal(unit: str, column: str, ratings: Ratings, where: str) -> float:
    """Return what turns a file's values into a signal's. With no unit, they stay as they are."""
    base, wanted = si_base(column, ratings)
    factor, found = parse_unit(unit) or (1.0, unit.strip("- "))
    if is_controllers(column):  # it is in whichever unit the controller has it
        return 1.0
    if not found or found == "pu":
        return factor * (ratings.frequency_hz if found and wanted == "Hz" else 1)
    if found != wanted:
        raise InputError(
            f"{where} is in {unit}, but {column} is in {wanted or 'no unit'} or per unit."
        )
    return factor / base
