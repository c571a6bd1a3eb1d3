"""What a user's controller declares, and a first controller file for it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from controller.hardware import Ratings
from hil.core.errors import InputError
from hil.core.files.atomic import new_files
from hil.core.files.paths import seen_from
from hil.simulation.controllers.compiler import CPP, C
from hil.simulation.controllers.controller_file import beside
from hil.simulation.controllers.description import (
    CIGRE,
    PYTHON,
    TEXT,
    Global,
    Variable,
    signal_names,
)
from hil.simulation.controllers.entry_points import EntryPoints, entry_points
from hil.simulation.controllers.guessing import guess_wire
from hil.simulation.controllers.program import BINARIES, Program
from hil.simulation.controllers.wiring import INPUTS, LEG_FORMS, OUTPUTS, units_of

INSPECTION_FORMAT = 1
MOST_SUGGESTED = 60


def summary_of(program: Program) -> dict[str, Any]:
    def listed(variables: tuple[Variable, ...]) -> list[dict[str, Any]]:
        return [
            {
                "name": x.name,
                "type": "text" if x.type == TEXT else x.type.removesuffix("_t").strip("_").lower(),
                "unit": x.unit,
                "default": _shortest(x, x.default),
                "min": _shortest(x, x.least),
                "max": _shortest(x, x.most),
                "description": x.description,
            }
            for x in variables
        ]

    description = program.description
    summary = {
        "format": INSPECTION_FORMAT,
        "interface": description.interface,
        "name": description.name,
        "sample_rate_hz": description.sample_rate_hz,
        "inputs": listed(description.inputs),
        "outputs": listed(description.outputs),
        "parameters": listed(description.parameters),
    }
    if not (firmware := description.firmware):
        return summary
    found, file = entry_points(firmware, program.code.digests), program.file
    return summary | {
        "sample_rate_hz": (file and file.sample_rate_hz) or found.sample_rate_hz,
        "inputs": listed(description.inputs or found.inputs),
        "outputs": listed(description.outputs or found.outputs),
        "chip": firmware.chip,
        "generator": found.generator,
        "functions": [
            {"name": x, "takes": takes, "file": at} for x, takes, at in firmware.functions
        ],
        "variables": [{"name": x.name, "type": x.type} for x in firmware.variables],
    }


def _shortest(variable: Variable, value: Any) -> Any:
    """Return 0.1 for the float nearest to 0.1. JSON has no infinity."""
    if not isinstance(value, float):
        return value
    if not np.isfinite(value):
        return None
    return float(str(np.float32(value))) if variable.type == "float" else value


def write_controller_file(program: Program, out: Path, overwrite: bool) -> list[str]:
    """Return the inputs that its user must still wire."""
    description = program.description
    if description.interface == PYTHON:
        raise InputError(f"{program.name} needs no controller file. Give it to --controller.")
    lines = [_comment(f"A controller file for {description.name or program.name}."), "format = 1"]
    lines += [_entry(key, value) for key, value in _code_keys(program, Path(program.name), out)]
    if description.firmware:
        found = entry_points(description.firmware, program.code.digests)
        lines += [*_calls(program, found), *_firmware_wires(description.firmware.numbers, found)]
        new_files({out: ("\n".join(lines) + "\n").encode()}, overwrite)
        return [x.name for x in found.inputs if not _guess(x, is_input=True)]
    if description.interface == CIGRE:
        lines.append("delay_samples = 0 # such a model usually holds any delay of its own")
    loose = []
    if description.has_ports:
        wires = {port: _input_wire(port) for port in description.inputs}
        loose = [port.name for port, wire in wires.items() if wire is None]
        lines += ["", *_inputs(wires), "", *_outputs(description.outputs)]
    lines += ["", "[parameters] # these are the controller's own defaults"]
    if description.has_ports:
        lines.append(
            "# The model does not see the scenario. Set any ratings and filter values here."
        )
    for parameter in description.parameters:
        value = _shortest(parameter, parameter.default)
        usable = value is not None and _in_its_range(parameter)
        line = _entry(parameter.name, 0 if value is None else value) + _about(parameter)
        lines.append(line if usable else f"# {line}")
    new_files({out: ("\n".join(lines) + "\n").encode()}, overwrite)
    return loose


def _in_its_range(x: Variable) -> bool:
    if not isinstance(x.default, int | float):
        return True
    return (x.least is None or x.least <= x.default) and (x.most is None or x.default <= x.most)


def _code_keys(program: Program, given: Path, out: Path) -> Iterator[tuple[str, Any]]:
    def moved(path: Path) -> str:
        return seen_from(out.parent, path.parent.resolve() / path.name)

    if file := program.file:
        for key, value in file.model_dump(exclude_unset=True).items():
            if key in ("sources", "include"):
                yield key, [moved(beside(given, name)) for name in value]
            elif key in ("elf", "library", "fmu"):
                yield key, moved(beside(given, value))
            elif key in ("defines", "flags", "chip", "sample_rate_hz"):
                yield key, value
    elif given.suffix.lower() in (*C, *CPP):
        yield "sources", [moved(given)]
    elif given.suffix.lower() in BINARIES:
        yield "elf", moved(given)
    else:
        yield "fmu" if given.suffix.lower() == ".fmu" else "library", moved(given)


def _calls(program: Program, found: EntryPoints) -> Iterator[str]:
    file = program.file
    if not (file and file.sample_rate_hz):
        line = f"sample_rate_hz = {found.sample_rate_hz or 10000:.9g} # the rate of calls.step"
        yield line if found.sample_rate_hz else f"# {line}. Give it"
    yield '# signals = ["NAME"] # variables to record as controller.NAME'
    yield "# faults = { over_current = [1] } # the firmware's own numbers"
    if file and file.calls:
        yield from ("", tomli_w.dumps({"calls": file.calls.model_dump(exclude_defaults=True)}))
        return
    yield ""
    yield f"[calls] # of code from {found.generator}" if found.generator else "[calls] # guessed"
    yield _entry("init", found.init) if found.init else '# init = "NAME"'
    step = found.step[0] if len(found.step) == 1 else found.step
    yield _entry("step", step) if step else '# step = "NAME" # the control interrupt. Give it'
    for name, rate_hz in found.tasks.items():
        line = f"tasks.{_entry(name, rate_hz or 1000)} # Hz"
        yield line if rate_hz else f"# {line}"


def _guess(port: Global, is_input: bool) -> str | None:
    """The last name counts, such as `va` in `adc.va`. Failing that, the last two do."""
    names = re.split(r"\.|::", port.name)
    tries = (re.sub(r"^(g|s|m)_", "", "_".join(names[-n:])) for n in (1, 2))
    return next(filter(None, (guess_wire(replace(port, name=x), is_input) for x in tries)), None)


def _firmware_wires(numbers: tuple[Global, ...], found: EntryPoints) -> Iterator[str]:
    """Only the ports of generated code are sure to be ports. All else is left as a comment."""
    for table, ports, signals in (
        ("inputs", found.inputs, INPUTS),
        ("outputs", found.outputs, OUTPUTS),
    ):
        yield from ("", f"[{table}] # variable = offset + scale * signal. The signals are:")
        names = list(signals)
        yield from (f"#   {' '.join(names[n : n + 10])}" for n in range(0, len(names), 10))
        guesses = {x: _guess(x, table == "inputs") for x in ports or numbers}
        likely = ports or [x for x in numbers if guesses[x]][:MOST_SUGGESTED]
        for port in likely:
            signal = guesses[port] or "SIGNAL"
            unit = next(iter(units_of(signal, Ratings())))
            wire = f'"{signal} {unit}"' if unit in ("V", "A", "W", "var") else f'"{signal}"'
            is_scaled = unit != "pu" or signal.partition("_")[0] in LEG_FORMS
            if is_scaled and not port.is_real:
                wire = f"{{ signal = {wire}, scale = 1, offset = 0 }}"
            line = f"{_entry(port.name, 0).removesuffix('0')}{wire}"
            is_sure = ports and guesses[port] and (port.is_real or not is_scaled)
            yield f"{line} # check the signal and its unit" if is_sure else f"# {line}"


def _input_wire(port: Variable) -> Any:
    if wire := guess_wire(port, is_input=True):
        return wire
    if re.fullmatch(r"(?i)[ve]_?ref", port.name) and port.unit.lower() in ("pu", "p.u."):
        return port.default or 1.0
    return None


def _inputs(wires: dict[Variable, Any]) -> Iterator[str]:
    yield "# The wires are guessed from the ports' names, and a model's units can be wrong."
    yield "# Check each line against the model's manual. Currents are positive towards the grid."
    yield '[inputs] # port = "signal unit", or a constant. The signals are:'
    names = list(INPUTS)
    yield from (f"#   {' '.join(names[n : n + 13])}" for n in range(0, len(names), 13))
    for port, wire in wires.items():
        default = _shortest(port, port.default)
        line = _entry(port.name, wire or (0 if default is None else default)) + _about(port)
        yield f"# {line}" if wire is None else line


def _outputs(ports: tuple[Variable, ...]) -> Iterator[str]:
    yield "[outputs] # the three legs as u_a (a voltage), m_a (-1 to 1) or duty_a; gates; fault"
    wires: dict[str, Variable] = {}
    for port in ports:
        wire = guess_wire(port, is_input=False)
        if wire and wire.split()[0] not in (x.split()[0] for x in wires):
            wires[wire] = port
    yield from (_entry(port.name, wire) + _about(port) for wire, port in wires.items())
    others = [port for port in ports if port not in wires.values() and port.type != TEXT]
    for port, name in zip(others, signal_names(others), strict=True):
        yield _comment(f"{port.name} is recorded as controller.{name}") + _about(port).replace(
            " #", ":", 1
        )


def _entry(key: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"{key} = [{', '.join(_entry('x', x).removeprefix('x = ') for x in value)}]"
    return tomli_w.dumps({key: value}).strip()


def _about(variable: Variable) -> str:
    unit = f"({variable.unit})" if variable.unit else ""
    text = f"{variable.description[:200]} {unit}".strip()
    return f" {_comment(text)}" if text else ""


def _comment(text: str) -> str:
    return "# " + "".join(x if x.isprintable() else "?" for x in text)
