"""A first guess at what a model's ports carry, from their names, units and descriptions."""

import re

from controller.hardware import Ratings
from hil.recordings.units import parse_unit
from hil.simulation.controllers.description import Variable
from hil.simulation.controllers.wiring import INPUTS, OUTPUTS, units_of

# A name in lower case and without punctuation, and its signal. {} is the phase.
INPUT_NAMES = (
    (r"(?:v|u)(?:pcc|poc|poi|t|g|grid|term)(?P<phase>ab|bc|ca|[abc])", "v_{}"),
    (r"(?:v|e|u)(?:c|cap|f)?(?P<phase>ab|bc|ca|[abc])", "e_{}"),
    (r"i(?:1|l1?|inv|conv|i)(?P<phase>[abc])", "i_{}"),
    (r"i(?P<phase>[abc])(?:1|l1?|inv|conv)", "i_{}"),
    (r"i(?:2|l2|g|o|grid|out|pcc)?(?P<phase>[abc])(?:2|l2)?", "ig_{}"),
    (r"(?:v|u)dc(?:meas)?", "vdc"),
    (r"p(?:ref|set|cmd)", "p_ref"),
    (r"q(?:ref|set|cmd)", "q_ref"),
    (r"t|time|currtime", "time_s"),
    (r"run|enable|start|on", "run"),
    (r"cmd", "command"),
)
OUTPUT_NAMES = (
    (r"(?:e|u|v)(?:ref|inv|conv|out)?(?P<phase>[abc])(?:ref)?", "u_{}"),
    (r"m(?:od)?(?P<phase>[abc])", "m_{}"),
    (r"(?:d|duty|cmp|compare|ccr)(?P<phase>[abc])", "duty_{}"),
    (r"gates?|(?:pwm|gate)?enable", "gates"),
    (r"fault|trip(?:ped)?", "fault"),
)


def guess_wire(port: Variable, is_input: bool) -> str | None:
    """Return text such as "e_a kV". Where the port's unit is of no help, it has no unit."""
    signal = _signal(port.name, port.first_index, is_input)
    if signal is None:
        return None
    if signal.startswith("v_") and "capacitor" in port.description.lower():
        signal = "e" + signal[1:]  # a name such as V fits either voltage
    units = units_of(signal, Ratings())
    if len(units) == 1:
        return signal
    unit = port.unit.strip("[]() ")
    parsed = parse_unit(unit)
    return f"{signal} {unit}" if parsed and parsed[1] in units else signal


def _signal(name: str, first_index: int, is_input: bool) -> str | None:
    element = re.fullmatch(r"(.+?)(?:_?abc)?\[(\d+)\]", name, re.IGNORECASE)
    if element and (phase := int(element[2]) - first_index) < 3:
        name = f"{element[1]}_{'abc'[phase]}"
    if name.lower() in (INPUTS if is_input else OUTPUTS):
        return name.lower()
    plain = re.sub(r"[^a-z0-9]", "", name.lower())
    for pattern, signal in INPUT_NAMES if is_input else OUTPUT_NAMES:
        if found := re.fullmatch(pattern, plain):
            return signal.format(found.groupdict().get("phase"))
    return None
