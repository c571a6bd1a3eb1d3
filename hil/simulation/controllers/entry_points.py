"""A first guess at a firmware's functions and ports, from their names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hil.simulation.controllers.description import Firmware, Global, rate_of_step

# The likeliest names come first.
INIT = (r"(fw|app|control|ctrl|firmware|inverter|inv)_?(init|setup)", "main", r".*(init|setup).*")
STEP = (
    r"(?=.*(isr|irq|interrupt))(?=.*(adc|control|ctrl|fast|main)).*",
    r"(?=.*(isr|irq|interrupt))(?=.*(pwm|tim1)).*",
    r".*(isr|interrupt).*",
    r".*(step|fast|irq).*",
)
NO_STEP = r"(?i)init|config|enable|illegal|default|fault|nmi|unused|rsvd"
TASK = r".*(task|slow|tick).*"
RATE = re.compile(r"(?i)(\d+)_?(khz|k|hz|ms|us)(?![a-z])")
PERIOD_S = r"([\d.]+(?:[eE][-+]?\d+)?)"
SIMULINK_PERIOD = re.compile(
    rf"(?:Sample time: \[|stepSize0 = |modelBaseRate = |with\s+\*?\s*period ){PERIOD_S}"
)


class EntryPoints(NamedTuple):
    """A rate that is not known is None. Only generated code has ports."""

    init: str | None
    step: tuple[str, ...]
    sample_rate_hz: float | None
    tasks: dict[str, float | None]
    generator: str | None = None
    inputs: tuple[Global, ...] = ()
    outputs: tuple[Global, ...] = ()


def entry_points(firmware: Firmware, files: Iterable[Path]) -> EntryPoints:
    """`files` are those that it was built from."""
    functions = {x.name: x.type for x in firmware.functions}
    models = [x.removesuffix("_initialize") for x in functions if x.endswith("_initialize")]
    found = [_generated(model, functions, firmware, list(files)) for model in models]
    if generated := [x for x in found if x.step or x.inputs or x.outputs]:
        return max(generated, key=lambda x: (len(x.inputs + x.outputs), len(x.step)))
    plain = [name for name, given in functions.items() if not given and not name.startswith("HAL_")]
    init = _likeliest(plain, INIT)
    step = _likeliest([x for x in plain if not re.search(NO_STEP, x)], STEP)
    tasks = [x for x in plain if re.fullmatch(TASK, x, re.I) and x not in (init, step)]
    steps = (step,) if step else ()
    return EntryPoints(init, steps, _rate_in(step or ""), {x: _rate_in(x) for x in tasks})


def _likeliest(names: list[str], patterns: tuple[str, ...]) -> str | None:
    return next((x for pattern in patterns for x in names if re.fullmatch(pattern, x, re.I)), None)


def _rate_in(name: str) -> float | None:
    if not (found := RATE.search(name)) or not (number := float(found[1])):
        return None
    rates = {"k": 1e3 * number, "khz": 1e3 * number, "ms": 1e3 / number, "us": 1e6 / number}
    return rates.get(found[2].lower(), number)


def _generated(
    model: str, functions: dict[str, str], firmware: Firmware, files: list[Path]
) -> EntryPoints:
    """Simulink Coder and PLECS Coder both name all after the model."""
    numbers = {x.name: x.default for x in firmware.numbers}
    is_plecs = any(x.name == f"{model}_sampleTime" for x in firmware.variables)
    rates: dict[str, float | None] = {}
    if is_plecs and functions.get(f"{model}_step"):  # it takes the number of a task
        while period_s := numbers.get(f"{model}_sampleTime[{len(rates)}][0]"):
            rates[f"{model}_step({len(rates)})"] = _rate_of(period_s)
    text = "" if is_plecs else _text_of(x for x in files if x.stem in (model, "ert_main"))
    for name in sorted(x for x in functions if re.fullmatch(rf"{model}_step\d+", x)):
        stated = re.search(rf"{name}\(void\)\s*/\* Sample time: \[{PERIOD_S}", text)
        rates[name] = _rate_of(stated[1]) if stated else None
    step, rate_hz = tuple(rates)[:1], next(iter(rates.values()), None)
    if not rates:
        step = tuple(
            x for end in ("step", "output", "update") if (x := f"{model}_{end}") in functions
        )
        own = (x for x in firmware.functions if x.file == f"{model}.c" and not x.type)
        step = step or tuple(x.name for x in own if not x.name.startswith(model))[:1]  # a trigger
        periods = [x for x in map(float, SIMULINK_PERIOD.findall(text)) if x]
        rate_hz = _rate_of(numbers.get(f"{model}_sampleTime") or min(periods, default=0))

    def ports(letter: str) -> tuple[Global, ...]:
        pattern = re.compile(rf"(?:{model}_|rt){letter}[.\[]")
        return tuple(x for x in firmware.numbers if pattern.match(x.name))

    tasks = dict(list(rates.items())[1:])
    generator = "PLECS" if is_plecs else "Simulink"
    return EntryPoints(
        f"{model}_initialize", step, rate_hz, tasks, generator, ports("U"), ports("Y")
    )


def _rate_of(period_s: float | str) -> float | None:
    """A period that was stored as a float has 7 digits."""
    return float(f"{rate_of_step(float(period_s)):.6g}") if float(period_s) > 0 else None


def _text_of(files: Iterable[Path]) -> str:
    return "".join(x.read_text("latin-1") for x in files if x.suffix.lower() in (".c", ".cpp"))
