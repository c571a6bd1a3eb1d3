"""hil inspect, for a controller."""

from pathlib import Path
from typing import Any

import oslex

BUILT = (".so", ".dylib", ".dll", ".fmu", ".elf", ".axf", ".out")
SUFFIXES = (".toml", ".c", ".cpp", ".cc", ".cxx", ".py", *BUILT)


def inspect_controller(file: Path, out: Path | None, overwrite: bool, as_json: bool) -> None:
    from hil.cli import terminal
    from hil.core.errors import InputError
    from hil.simulation.controllers.program import load_program, load_unwired
    from hil.studies.inspection import summary_of, write_controller_file

    try:
        program = load_program(file)
    except InputError:  # whoever has mistyped a name needs the list
        if not as_json and (unwired := load_unwired(file)):
            _print_firmware(summary_of(unwired))
        raise
    summary, has_ports = summary_of(program), program.description.has_ports
    loose = write_controller_file(program, out, overwrite) if out else []
    if as_json:
        terminal.print_json(summary | {"controller_file": out and str(out)})
        return
    rate_hz = summary["sample_rate_hz"]
    rate = f"sampled at {rate_hz:g} Hz" if rate_hz else "at the scenario's sample rate"
    if firmware := program.description.firmware:
        origin = f"code from {summary['generator']}" if summary["generator"] else "firmware"
        terminal.say(
            f'{file}: {origin}, for chip = "{firmware.chip}"' + f", {rate}" * bool(rate_hz)
        )
        _print_firmware(summary)
    else:
        terminal.say(f"{summary['name'] or file}: the {summary['interface']} interface, {rate}")
    for key, title in (("inputs", "Input"), ("outputs", "Output" if has_ports else "Signal")):
        _print(title, summary[key], ("type", "unit", "description"))
    if not firmware:  # each of its variables is one
        _print("Parameter", summary["parameters"], ("default", "min", "max", "unit", "description"))
    if out:
        more = f" It has no wire yet for {', '.join(loose)}." if loose else ""
        terminal.say(f"Wrote {out}. Check each line of it before you use it.{more}")
    elif has_ports and not (program.file and program.file.outputs):
        command = oslex.join(["hil", "inspect", str(file), "--out", "controller.toml"])
        terminal.say(f"To write a first controller file: {command}")


def _print_firmware(summary: dict[str, Any]) -> None:
    _print("Function", summary["functions"], ("takes", "file"))
    _print("Variable", summary["variables"], ("type",))


def _print(title: str, entries: list[dict[str, Any]], keys: tuple[str, ...]) -> None:
    from hil.cli import terminal

    rows = [["" if x[key] is None else str(x[key]) for key in ("name", *keys)] for x in entries]
    if rows:
        terminal.print_table((title, *(key.capitalize() for key in keys)), rows)
