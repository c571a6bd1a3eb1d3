"""The firmware's sources, with a header that holds an inverter's settings."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels import SOURCES
from c_kernels._native import ffi
from controller.configure import firmware_settings
from controller.settings import Inverter
from hil.core.files.atomic import new_files
from hil.core.version import __version__

TEMPLATES = Path(__file__).with_name("templates")
FOLDERS = ("firmware", "link", "board")


def write_sources(inverter: Inverter, out: Path, overwrite: bool = False) -> None:
    """Write the sources, `dvoc_config.h`, a porting example and a Makefile to a folder."""
    files = {
        f"{name}/{path.name}": path.read_text("utf-8")
        for name in FOLDERS
        for path in sorted((SOURCES / name).iterdir())
    }
    files |= {path.stem: path.read_text("utf-8") for path in sorted(TEMPLATES.glob("*.in"))}
    sources = [name for name in files if re.fullmatch(r"firmware/.*\.c", name)]
    includes = "\n".join(f'#include "{name}"' for name in sources)
    files["on_the_bench.c"] = files["on_the_bench.c"].replace("@FIRMWARE_SOURCES@", includes)
    files["hil_controller.h"] = (SOURCES / "adapters" / "hil_controller.h").read_text("utf-8")
    files["dvoc_config.h"] = config_header(inverter)
    files["on_the_bench_settings.h"] = _settings_by_name()
    new_files({out / name: text.encode() for name, text in files.items()}, overwrite)


def config_header(inverter: Inverter) -> str:
    ratings, control = inverter.ratings, inverter.controller
    bridge = inverter.bridge.model_copy(
        update={"dead_time_s": inverter.bridge.declared_dead_time_s}
    )
    real = inverter.model_copy(update={"bridge": bridge})
    settings = ffi.new("dvoc_settings *", firmware_settings(real, switched=True))
    constants = {
        "SAMPLE_RATE_HZ": control.sample_rate_hz,
        "DELAY_SAMPLES": control.delay_samples,
        "DEAD_TIME_S": bridge.assumed_dead_time_s * control.dead_time_compensation,
        "POWER_BASE_VA": ratings.power_va,
        "VOLTAGE_BASE_V": ratings.voltage_base_v,
        "CURRENT_BASE_A": ratings.current_base_a,
    }
    defines = "\n".join(
        f"#define DVOC_{name} {_initialiser(x, 0)}" for name, x in constants.items()
    )
    return f"""\
/* Written by dvoc-hil {__version__}. To change a gain, change the scenario and export again.
 * The voltage and current bases are phase peaks. The settings hold only for this rate and delay,
 * and compensate this dead time.
 */
#ifndef DVOC_CONFIG_H
#define DVOC_CONFIG_H

#include "firmware/dvoc.h"

{defines}

static const dvoc_settings dvoc_config = {_initialiser(settings[0], 0)};

#endif
"""


def fields_of(value: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """Yield each number in a C struct with its path, such as `stages.stage[0].level`."""
    if isinstance(value, int | float):
        yield path.removeprefix("."), value
    elif ffi.typeof(value).kind == "array":
        for n, item in enumerate(value):
            yield from fields_of(item, f"{path}[{n}]")
    else:
        for name, _ in ffi.typeof(value).fields:
            yield from fields_of(getattr(value, name), f"{path}.{name}")


def _settings_by_name() -> str:
    settings = ffi.new("dvoc_settings *")
    entries = "".join(f"    SETTING({path}),\n" for path, _ in fields_of(settings[0]))
    return f"""\
/* The fields that the bench fills from a scenario. One that is not listed, such as a field that you
 * add, keeps its value from dvoc_config.h.
 */
#define SETTING(field) HIL_VARIABLE(#field, settings.field, "")

static const hil_variable settings_by_name[] = {{
{entries}    HIL_END}};
"""


def _initialiser(value: Any, depth: int) -> str:
    """Return C for a value. A float gets the fewest digits that give its bits back."""
    if isinstance(value, int):
        return f"{value}u"
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)$", r"\1.0", str(np.float32(value))) + "f"
    if ffi.typeof(value).kind == "array":
        parts = [_initialiser(item, depth + 1) for item in value]
    else:
        names = [name for name, _ in ffi.typeof(value).fields]
        parts = [f".{name} = {_initialiser(getattr(value, name), depth + 1)}" for name in names]
    if len(flat := ", ".join(parts)) < 76:
        return f"{{{flat}}}"
    return (
        "{\n" + "".join(f"{'    ' * (depth + 1)}{part},\n" for part in parts) + "    " * depth + "}"
    )
