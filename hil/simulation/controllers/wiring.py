"""A controller file's [inputs] and [outputs]: which signal of the bench each port carries."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import Field

from c_kernels._native import ffi
from controller.codes import Command, Switch
from controller.hardware import Ratings
from controller.table import Table, nearest
from hil.core.errors import InputError
from hil.core.files.tables import validated
from hil.recordings.units import parse_unit
from hil.scenarios.parameters import flattened
from hil.simulation.controllers.controller_file import ControllerFile
from hil.simulation.controllers.description import TEXT, Description, Value, Variable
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
PULSES = ("start", "stop", "reset")
ALTERNATING = ("e", "v", "i", "ig")
SIGNED = (*ALTERNATING, "idc", "p", "q", "u", "m", "angle")  # these have both signs
COARSEST_STEP = 0.005  # per unit: a converter of 10 bits, for ±2.5
SHORTEST_PULSE_S, LONGEST_PULSE_S = 0.01, 0.1


class WireTable(Table):
    """The long form of a wire. `values` are a firmware's own numbers for the commands."""

    signal: str
    scale: float = 1.0
    offset: float = 0.0
    bits: int | None = Field(default=None, ge=1, le=52)
    signed: bool = False
    values: dict[str, int] | None = None
    hold_s: float | None = Field(default=None, gt=0, le=1e6)


class Wire(NamedTuple):
    """The port's value is `offset` + `scale` × the signal, which is in per unit.

    `counts` are the least and the greatest value, if it carries whole numbers. A wire for commands
    has the `codes` of the port for no command and for each `Command`.
    """

    port: Variable
    signal: str
    scale: float
    offset: float = 0.0
    counts: tuple[float, float] | None = None
    codes: tuple[float, ...] = ()
    hold_s: float = 0.0

    @property
    def span(self) -> tuple[float, float] | None:
        """The range of the signal that it can carry. If it has one, it carries no NaN either."""
        if not self.counts:
            return None
        low, high = sorted((x - self.offset) / self.scale for x in self.counts)
        return low, high


@dataclass(frozen=True)
class Wiring:
    """The `outputs` begin with the legs. `others` are those without a wire: its own signals."""

    inputs: list[Wire]
    constants: dict[Variable, Value]
    outputs: list[Wire]
    others: tuple[Variable, ...]

    @cached_property
    def signals(self) -> set[str]:
        """A wire for commands counts as each command that it carries."""
        commands = (zip(Command, wire.codes, strict=False) for wire in self.inputs)
        carried = {
            x.name.lower() for pairs in commands for x, code in pairs if not math.isnan(code)
        }
        return carried | {wire.signal for wire in (*self.inputs, *self.outputs) if not wire.codes}

    def rounding_rms(self, vdc: float) -> float:
        """Return the noise of the coarsest wire. One that is too coarse is a fault."""
        worth = dict.fromkeys(ALTERNATING, 1.0) | {"u": 1.0, "m": vdc / 2, "duty": vdc}
        steps = (
            worth.get(x.signal.partition("_")[0], 0) / abs(x.scale)
            for x in (*self.inputs, *self.outputs)
            if x.counts or not x.port.is_real
        )
        return min(max(steps, default=0), COARSEST_STEP) / math.sqrt(12)

    @property
    def commands(self) -> Switch:
        """The switches whose coils are wired."""
        return Switch(sum(x for x in Switch if f"close_{x.name}".lower() in self.signals))


def wiring_of(program: Program, ratings: Ratings) -> Wiring:
    """The last one is kept, since the runs of a sweep seldom differ in it."""
    given = (program.name, program.file, program.description, ratings)
    if (last := _last.get("wiring")) is None or last[0] != given:
        _last["wiring"] = last = given, _wiring(*given)
    return last[1]


_last: dict[str, tuple[object, Wiring]] = {}


def _wiring(
    name: str, file: ControllerFile | None, description: Description, ratings: Ratings
) -> Wiring:
    if description.firmware and not (file and file.calls and file.outputs):
        raise InputError(
            f"{name} does not export hil_init and hil_step, so a controller file must name its "
            "functions under `calls`, and wire its variables under [inputs] and [outputs]. To "
            f"write a first one: hil inspect {name} --out FILE"
        )
    if file is None or not (file.inputs or file.outputs):
        raise InputError(
            f"{name} is a model with the {description.interface} interface, so a controller file "
            f"must say what its ports carry. To write a first one: hil inspect {name} --out FILE"
        )
    inputs, constants, outputs = [], {}, []
    given_inputs = _by_port(file.inputs, description.inputs)
    for key, given in given_inputs.items():
        where = f"{name}: inputs.{key}"
        port = named(key, description.inputs, where, "input")
        if isinstance(given, str | dict) and port.type != TEXT:
            inputs.append(_wire(port, given, INPUTS, ratings, where))
        else:
            constants[port] = checked(port, given, where)
    for key, given in _by_port(file.outputs, description.outputs).items():
        where = f"{name}: outputs.{key}"
        port = named(key, description.outputs, where, "output")
        outputs.append(_wire(port, given, OUTPUTS, ratings, where))
    if file.calls:  # a task must get to see a command
        slowest_s = 1 / min(file.calls.tasks.values(), default=math.inf)
        hold_s = min(max(slowest_s, SHORTEST_PULSE_S), LONGEST_PULSE_S)
        inputs = [x._replace(hold_s=x.hold_s or hold_s) for x in inputs]

    fed = [*(wire.port for wire in inputs), *constants]
    if loose := [port.name for port in description.inputs if port not in fed]:
        raise InputError(
            f"{name}: [inputs] has nothing for {', '.join(loose)}. Give each a signal and its "
            'unit, such as "e_a kV", or a constant.'
        )
    if len(fed) != len(set(fed)) or len(given_inputs) != len(fed):
        raise InputError(f"{name}: [inputs] has one port twice, in two spellings. Keep one.")
    _check_outputs([wire.signal for wire in outputs], name)
    outputs.sort(key=lambda wire: OUTPUTS[wire.signal])
    taken = {wire.port for wire in outputs}
    others = tuple(x for x in description.outputs if x not in taken and x.type != TEXT)
    shown = description.firmware.signals if description.firmware else others
    return Wiring(inputs, constants, outputs, shown)


def _by_port(wires: dict[str, Any], ports: tuple[Variable, ...]) -> dict[str, Any]:
    """A model may have a port such as `bus.signal`, which looks like the table of a wire."""
    names, found = {port.name.lower() for port in ports}, dict[str, Any]()
    for key, given in wires.items():
        is_a_port = f"{key}.signal".lower() in names or f"{key}.signal[0]".lower() in names
        found |= flattened({key: given}) if is_a_port else {key: given}
    return found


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
    is_table = isinstance(given, dict)
    table = validated(WireTable, given, where) if is_table else WireTable(signal=str(given))
    parts = WIRE.fullmatch(table.signal.strip()) if is_table or isinstance(given, str) else None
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
    if not table.scale:
        raise InputError(f"{where} has scale = 0. Use a number other than 0.")
    scale = table.scale * factor * _scale(signal, parts["unit"], ratings, where)
    counts = _counts(port, signal, table, known is INPUTS, where)
    wire = Wire(port, signal, scale, table.offset, counts, hold_s=table.hold_s or 0.0)
    if signal in (*PULSES, "command"):
        return wire._replace(codes=_codes(wire, table.values, where))
    if table.values or table.hold_s:
        raise InputError(
            f"{where}: values and hold_s are for the signals command, {', '.join(PULSES)}."
        )
    return wire


def _counts(
    port: Variable, signal: str, table: WireTable, is_input: bool, where: str
) -> tuple[float, float] | None:
    """A converter gives signed numbers only if 0 stands for 0, and the variable can hold them."""
    bits, is_signed = table.bits, port.is_signed
    if table.signed and not port.is_real and (bits or 0) <= port.bits:
        top = 2 ** ((bits or port.bits) - 1)
        return float(-top), float(math.floor(math.nextafter(top, 0)))
    if bits is None:
        if port.is_real or not is_input:
            return None
        bits = port.bits
    elif not port.is_real and bits > port.bits:
        raise InputError(f"{where} has bits = {bits}, but the variable has only {port.bits}.")
    else:
        is_signed &= not table.offset and signal.partition("_")[0] in SIGNED
    top = min(
        2 ** (bits - is_signed), math.inf if port.is_real else 2 ** (port.bits - port.is_signed)
    )
    least, most = -top * is_signed, math.floor(math.nextafter(top, 0))
    if is_input and signal.partition("_")[0] in ALTERNATING and not least < table.offset < most:
        raise InputError(
            f"{where} holds {least} to {most}, so with offset = {table.offset:g} it could carry no "
            "negative values, or no positive ones. Give as offset the count that stands for 0, "
            "or signed = true for two's complement."
        )
    return float(least), float(most)


def _codes(wire: Wire, values: dict[str, int] | None, where: str) -> tuple[float, ...]:
    names = [x.name.lower() for x in Command]
    if values is None:
        numbers = {x: n for n, x in enumerate(names)} if wire.signal == "command" else {}
        numbers = numbers or {"none": 0, wire.signal: 1}
        codes = {name: wire.offset + wire.scale * n for name, n in numbers.items()}
    elif unknown := next((x for x in values if x not in names), None):
        raise InputError(f"{where}: values.{unknown} is no command. {nearest(unknown, names)}")
    else:
        codes = {"none": 0.0} | {x: float(value) for x, value in values.items()}
    least, most = wire.counts or (-math.inf, math.inf)
    if values is None:  # a narrow variable carries the commands that it can
        codes = {x: code for x, code in codes.items() if least <= code <= most or x == "none"}
    if not all(least <= code <= most for code in codes.values()):
        raise InputError(f"{where} can carry only the numbers {least:g} to {most:g}.")
    rounded = {x: round(code) if wire.counts else code for x, code in codes.items()}
    return tuple(rounded.get(name, math.nan) for name in names)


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
