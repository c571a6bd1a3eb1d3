"""Small firmware, from its sources or built for a Cortex-M4F."""

import hil
from tests.simulation.controllers.support import here, written
from tests.support.tools import ROOT, must, need

EXAMPLE = ROOT / "examples/firmware"
ARM = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-g3", "-nostdlib"]
ARM += ["-ffreestanding", "-fno-math-errno", "-Wl,-Ttext=0x08000000,-Tdata=0x20000000"]
BRIDGE = "#include <stdint.h>\nvolatile float legs[3]; volatile char gates, run;\n"
DEAD = hil.Scenario(duration_s=0.01, open_end=True, initial={"state": "stopped", "breaker": "open"})


def binary(folder, *arguments):
    """The first function that is named with -e stays, and so does all else."""
    must(need("arm-none-eabi-gcc"), *ARM, *arguments, "-o", "fw.elf", cwd=folder)
    return 'elf = "fw.elf"'


def firmware(folder, code, keys="", inputs="", outputs="", built="sources", more=None, name="fw.c"):
    """Return a controller file for code with a function `step`. `built` may be a flag for ARM."""
    files = {name: BRIDGE + code, **(more or {})}
    written(folder, files)
    sources = [x for x in files if not x.endswith(".h")]
    source = (
        f"sources = {sources}" if built == "sources" else binary(folder, *sources, *built.split())
    )
    calls = "" if "calls" in keys else 'calls = { step = "step" }'
    legs = "" if "duty_a" in outputs else 'legs = ["duty_a", "duty_b", "duty_c"]'
    text = f"{source}\nsample_rate_hz = 10000\n{calls}\n{keys}\n[inputs]\nrun = 'run'\n{inputs}\n"
    return written(folder, {"fw.toml": f"{text}[outputs]\n{legs}\ngates = 'gates'\n{outputs}"})


def last_values(controller, scenario=DEAD):
    """Return the run, and the last value of each of the controller's own signals."""
    result = here(scenario, controller)
    names = [x for x in result.trace.columns if x.startswith("controller.")]
    return result, {x.removeprefix("controller."): result.trace[x][-1] for x in names}


def results(folder, code, expressions, keys="", **options):
    """Return the run, and the value that each expression has in the firmware's interrupt."""
    body = "".join(f"out[{n}] = {x};\n" for n, x in enumerate(expressions))
    code = f"{code}\nvolatile float out[{len(expressions)}];\nvoid step(void) {{\n{body}}}\n"
    keys += f"\nsignals = {[f'out[{n}]' for n in range(len(expressions))]}"
    result, values = last_values(firmware(folder, code, keys, **options))
    return result, dict(zip(expressions, values.values(), strict=True))


def noted(result, words):
    return any(words in note for note in result.notes)
