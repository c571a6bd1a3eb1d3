"""What each signal is, in a few plain words."""

import re
from functools import lru_cache

from hil.core.signals import is_controllers

WHOLE = {
    "p": "the active power",
    "q": "the reactive power",
    "p_ref": "the set point of active power",
    "q_ref": "the set point of reactive power",
    "e_ref": "the voltage reference",
    "frequency_hz": "the frequency",
    "reported_frequency_hz": "the reported frequency",
    "delta_rad": "the angle",
    "reported_delta_rad": "the reported angle",
    "grid_voltage": "the source's voltage",
    "grid_frequency_hz": "the source's frequency",
    "rho": "the limiter's factor",
    "vdc": "the DC voltage",
    "idc": "the DC current",
    "soc": "the state of charge",
    "speed": "the speed",
    "pulse_limit": "the share of pulses that are cut",
}
WAVES = {
    "e": "capacitor voltage",
    "v": "bus voltage",
    "vs": "source voltage",
    "i": "current",
    "ig": "grid current",
    "duty": "duty",
}
PARTS = {
    "mag": "the {wave}",
    "abc": "the {wave} of a phase",
    "(?P<x>[abc])": "the {wave} of phase {x}",
    "abc_rms": "the RMS {wave} of a phase",
    "(?P<x>[abc])_rms": "the RMS {wave} of phase {x}",
    "(?P<x>pos|neg)": "the {x}-sequence {wave}",
    "(?P<x>pos|neg)_(?P<part>active|reactive)": "the {part} {x}-sequence {wave}",
    "distortion": "the distortion of the {wave}",
    "neg_(terminal_)?lead_deg": "the lead of the negative-sequence {wave} over its voltage",
    "neg_ratio": "the ratio of the negative-sequence {wave} to its voltage",
}
SEQUENCES = {"pos": "positive", "neg": "negative"}


@lru_cache(maxsize=1024)
def words_for(signal: str) -> str:
    """Return words with the name beside them, such as "the active power (twin.p)"."""
    own = "" if is_controllers(signal) else signal.rpartition(".")[2]
    if own in WHOLE:
        return f"{WHOLE[own]} ({signal})"
    wave, _, part = own.partition("_")
    for form, words in PARTS.items() if wave in WAVES else ():
        if found := re.fullmatch(form, part):
            named = {key: SEQUENCES.get(x, x) for key, x in found.groupdict().items()}
            return f"{words.format(wave=WAVES[wave], **named)} ({signal})"
    return f"the signal {signal}"
