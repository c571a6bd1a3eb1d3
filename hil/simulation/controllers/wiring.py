"""A controller file's [inputs] and [outputs]: which signal of the bench each port carries."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from c_kernels._native import ffi
from controller.codes import Switch
from controller.hardware import Ratings
from controller.table import nearest
from hil.core.errors import InputError
from hil.recordings.units import parse_unit
from hil.simulation.controllers.description import TEXT, Value, Variable
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.values import checked, named


def _names(enum: str, prefix: str) -> dict[str, int]:
    numbers = ffi.typeof(f"enum {enum}").relements
    named = {x.removeprefix(prefix).lower(): n for x, n in numbers.items() if x.startswith(prefix)}
    return dict(sorted(named.items(), key=lambda pair: pair[1]))


INPUTS = _names("loop_port_input", "INPUT_")
OUTPUTS = _names("loop_port_output", "OUTPUT_")
LEG_FORMS = ("u", "m", "duty")
WIRE = re.compile(
    r"(?:(?P<factor>[-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*\*\s*|(?P<minus>[-−])\s*)?"
    r"(?P<signal>[A-Za-z]\w*)(?:\s+(?P<unit>\S+))?"
)


class Wire(NamedTuple):
    """The port's value is `scale` times the signal, which is in per unit."""

    port: Variable
    signal: str
    scale: float


@dataclass(frozen=True)
class Wiring:
    """`others` are the outputs that no wire takes: the controller's own signals."""

    inputs: list[Wire]
    constants: dict[Variable, Value]
    outputs: list[Wire]
    others: tuple[Variable, ...]

    @property
    def signals(self) -> set[str]:
        return {wire.signal for wire in (*self.inputs, *self.outputs)}

    @property
    def commands(self) -> Switch:
        """The switches whose coils are wired."""
        return Switch(sum(x for x in Switch if f"close_{x.name}".lower() in self.signals))


def wiring_of(program: Program, ratings: Ratings) -> Wiring:
    file, description, name = program.file, program.description, program.name
    if file is None or not (file.inputs or file.outputs):
        raise InputError(
            f"{name} is a model with the {description.interface} interface, so a controller file "
            f"must say what its ports carry. To write a first one: hil inspect {name} --out FILE"
        )
    inputs, constants, outputs = [], {}, []
    for key, given in file.inputs.items():
        where = f"{name}: inputs.{key}"
        port = named(key, description.inputs, where, "input")
        if isinstance(given, str) and port.type != TEXT:
            inputs.append(_wire(port, given, INPUTS, ratings, where))
        else:
            constants[port] = checked(port, given, where)
    for key, given in file.outputs.items():
        where = f"{name}: outputs.{key}"
        port = named(key, description.outputs, where, "output")
        outputs.append(_wire(port, given, OUTPUTS, ratings, where))

    fed = [*(wire.port for wire in inputs), *constants]
    if loose := [port.name for port in description.inputs if port not in fed]:
        raise InputError(
            f"{name}: [inputs] has nothing for {', '.join(loose)}. Give each a signal and its "
            'unit, such as "e_a kV", or a constant.'
        )
    if len(fed) != len(set(fed)) or len(file.inputs) != len(fed):
        raise InputError(f"{name}: [inputs] has one port twice, in two spellings. Keep one.")
    _check_outputs([wire.signal for wire in outputs], name)
    taken = {wire.port for wire in outputs}
    others = tuple(x for x in description.outputs if x not in taken and x.type != TEXT)
    return Wiring(inputs, constants, outputs, others)


def _check_outputs(signals: list[str], name: str) -> None:
    for signal in signals:
        if signals.count(signal) > 1:
            raise InputError(f"{name}: [outputs] gives {signal} twice. Keep one.")
    legs = {signal for signal in signals if signal.rpartition("_")[0] in LEG_FORMS}
    if legs not in [{f"{form}_{phase}" for phase in "abc"} for form in LEG_FORMS]:
        raise InputError(
            f"{name}: [outputs] must give all three legs in one form: u_a, u_b and u_c (voltages), "
            "m_a, m_b and m_c (from -1 to 1), or duty_a, duty_b and duty_c. It has "
            f"{', '.join(sorted(legs)) or 'none'}."
        )


def _wire(
    port: Variable, given: object, known: dict[str, int], ratings: Ratings, where: str
) -> Wire:
    parts = WIRE.fullmatch(given.strip()) if isinstance(given, str) else None
    if not parts or port.type == TEXT:
        raise InputError(
            f'{where} is {given!r}. Write a signal and its unit, such as "e_a kV" or "-ig_a A". '
            "Only an input can be a constant, which is a number without quotes."
        )
    signal = parts["signal"].lower()
    if signal not in known:
        raise InputError(f"{where}: {signal} is no signal there. {nearest(signal, list(known))}")
    try:
        factor = -1.0 if parts["minus"] else float(parts["factor"] or 1)
    except ValueError:
        factor = math.nan
    if factor == 0 or not math.isfinite(factor):
        raise InputError(f"{where} has the factor {parts['factor']}. Use a number other than 0.")
    return Wire(port, signal, factor * _scale(signal, parts["unit"], ratings, where))


def units_of(signal: str, ratings: Ratings) -> dict[str, float]:
    """Return the units that a signal can have, each with the worth of 1 pu in it."""
    quantity = signal.partition("_")[0]
    if quantity in ("e", "v", "u", "vdc"):
        return {"V": ratings.voltage_base_v, "pu": 1.0}
    if quantity in ("i", "ig"):
        return {"A": ratings.current_base_a, "pu": 1.0}
    others: dict[str, dict[str, float]] = {
        "idc": {"A": ratings.power_va / ratings.voltage_base_v, "pu": 1.0},
        "p_ref": {"W": ratings.power_va, "pu": 1.0},
        "q_ref": {"var": ratings.power_va, "pu": 1.0},
        "frequency_hz": {"Hz": ratings.frequency_hz, "rad/s": ratings.omega_base, "pu": 1.0},
        "angle_rad": {"rad": 1.0, "deg": 180 / math.pi},
        "time_s": {"s": 1.0},
    }
    return others.get(signal, {"pu": 1.0})


def _scale(signal: str, unit: str | None, ratings: Ratings, where: str) -> float:
    units = units_of(signal, ratings)
    usual = next(iter(units))
    if unit is None:
        if usual in ("V", "A", "W", "var"):
            raise InputError(
                f'{where} has no unit. Write "{signal} {usual}", "{signal} k{usual}" or '
                f'"{signal} pu".'
            )
        return units[usual]
    factor, plain = parse_unit(unit) or (1.0, unit)
    if plain not in units:
        raise InputError(
            f"{where} is in {unit}, but {signal} is in {' or '.join(units)}. A unit may have the "
            "prefix m, k or M."
        )
    return units[plain] / factor
