"""Scenario files: reading them, and writing one with every default filled in."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import tomli_w

from controller.design import loop_gains, predictor_line
from controller.settings import Inverter
from controller.si import conversion_postponed
from hil.core.files.checksums import input_file
from hil.core.files.tables import merged, relative_to, validated
from hil.scenarios.fields import FEW_INVERTERS
from hil.scenarios.misplaced import read_settings
from hil.scenarios.model import HARDWARE, hardware_of
from hil.scenarios.origin import Origin
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_fields import SiteFields, network_file
from hil.scenarios.tuning import TuningLike, tuned

ScenarioLike = Scenario | str | os.PathLike[str]


def load_scenario(file: str | os.PathLike[str], tuning: TuningLike | None = None) -> Scenario:
    """Read a scenario file. One with no `name` takes the file's.

    `tuning` is the name of a bundled tuning, or a tuning file. Its keys replace the scenario's.

    Args:
        file: The scenario file.
        tuning: The name of a bundled tuning, or a tuning file. Its keys replace the scenario's.
    """
    path = Path(file)
    data = read_settings(path, "scenario")
    if not any(key.strip().lower() == "name" for key in data):
        data["name"] = path.stem.encode(errors="replace").decode()[:200]
    with relative_to(path.parent), nullcontext() if tuning is None else conversion_postponed():
        scenario = validated(Scenario, data, str(path))
        named = [network_file(x) for key, x in data.items() if key.strip().lower() == "network"]
    files = (input_file("scenario", path), *(input_file("network", x) for x in named))
    scenario._origin = Origin(files=files)
    return scenario if tuning is None else tuned(scenario, tuning)


def demo_scenario() -> Scenario:
    """Return the bundled scenario: a sag to half voltage."""
    return load_scenario(Path(__file__).with_name("demo.toml"))


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def resolved_toml(scenario: Scenario) -> str:
    """Return a file that gives the same run even if the defaults were to change."""
    derived = {
        "record_rate_hz": scenario.row_rate_hz,
        "initial": {
            "grid_frequency_hz": scenario.initial.grid_frequency_hz or scenario.ratings.frequency_hz
        },
        "inverters": _further(scenario),
    }
    keys = merged(resolved_inverter(scenario), derived)
    unused = () if scenario.has_site else SiteFields.model_fields
    return tomli_w.dumps({key: x for key, x in keys.items() if key not in unused})


def _further(scenario: Scenario) -> list[dict[str, Any]]:
    """Of many inverters, each has only the tables that it gave, or that differ from main's."""
    if len(scenario.units) <= FEW_INVERTERS:
        return [resolved_inverter(unit) for unit in scenario.units[1:]]
    main, tables, entries = resolved_inverter(scenario.units[0]), dict[object, dict[str, Any]](), []
    for given, unit in zip(scenario.inverters, scenario.units[1:], strict=True):
        if (kind := hardware_of(unit)) not in tables:
            tables[kind] = {
                key: x
                for key, x in resolved_inverter(unit).items()
                if key in HARDWARE and (key in given.model_fields_set or x != main.get(key))
            }
        entries.append(unit.model_dump(exclude=HARDWARE, exclude_none=True) | tables[kind])
    return entries


def resolved_inverter(inverter: Inverter) -> dict[str, Any]:
    ratings, protection = inverter.ratings, inverter.protection
    bands = (*protection.dc_band_v(ratings), *protection.frequency_band_hz(ratings))
    keys = ("dc_voltage_min_v", "dc_voltage_max_v", "frequency_min_hz", "frequency_max_hz")
    derived = {
        "ratings": {"dc_voltage_v": ratings.dc_volts},
        "controller": loop_gains(inverter)._asdict() | {"predictor_line": predictor_line(inverter)},
        "protection": dict(zip(keys, bands, strict=True)),
    }
    return merged(inverter.model_dump(exclude_none=True), derived)
