"""Tunings: settings of an inverter that can be laid over any scenario."""

import os
from pathlib import Path
from typing import Any

from pydantic import Field

from controller.settings import Inverter
from controller.si import per_unit_key
from controller.table import nearest
from hil.core.errors import InputError
from hil.core.files.checksums import input_file
from hil.core.files.tables import Versioned, read_toml, relative_to, validated
from hil.scenarios.origin import Origin, given_keys
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard_file import GivenStandard
from plant.settings import Sensors

BUNDLED = Path(__file__).with_name("tunings")

Tables = dict[str, Any]
TuningLike = str | os.PathLike[str] | Tables


class Tuning(Inverter, Versioned):
    """The content of a tuning file."""

    name: str = Field(default="", max_length=200)
    """The tuning's name."""
    sensors: Sensors = Field(default_factory=Sensors)
    """The errors of the controller's sensors."""
    standard: GivenStandard = None
    """The name or the file of the [standard](standards.md) that the tuning must meet."""

    def _conversions(self) -> dict[str, object]:
        """Without ratings of its own, its SI keys wait for those of a scenario."""
        rated = {"power_va", "voltage_v"} <= self.ratings.model_fields_set
        return super()._conversions() if rated else {}


def _tuning_file(name_or_file: str | os.PathLike[str]) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    path = bundled.get(str(name_or_file), Path(name_or_file))
    if not path.suffix and not path.exists():
        raise InputError(f"--tuning {path} is no file or name. {nearest(str(path), list(bundled))}")
    return path


def load_tuning(name_or_file: TuningLike) -> Tables:
    """Return the tables of a bundled tuning or of a file, with only the keys that it sets."""
    if isinstance(name_or_file, dict):
        return name_or_file
    path = _tuning_file(name_or_file)
    if not (data := read_toml(path)):
        raise InputError(f"{path} is empty. For the defaults, use --tuning paper.")
    with relative_to(path.parent):
        tuning = validated(Tuning, data, str(path))
    tables = tuning.model_dump(exclude_unset=True, exclude={"name", "format"})
    return tables | ({"standard": tuning.standard.reference()} if tuning.standard else {})


def tuned(scenario: Scenario, name_or_file: TuningLike) -> Scenario:
    """Return the scenario with a tuning's keys in place of its own.

    Its other keys keep their values, in per unit or in SI, whatever the tuning's ratings.
    """
    tuning = load_tuning(name_or_file)
    parsed = validated(Tuning, tuning, "the tuning")
    whole = {"standard": parsed.standard} if parsed.standard else {}  # no key of another stays
    result = scenario.changed(**tuning | whole)
    before, after = dict(given_keys(scenario)), dict(given_keys(result))
    declared = dict(given_keys(parsed))
    moved = {path: value for path, value in before.items() if after.get(path) != value}
    lost = {_quantity(path): path for path in moved if path not in after}
    for path in declared:  # it may have replaced the same quantity in other units
        if other := lost.get(_quantity(path)):
            moved[path] = f"{other} = {_spelt(moved.pop(other))}"
    earlier = scenario._origin
    read = [] if isinstance(name_or_file, dict) else [_tuning_file(name_or_file)]
    result._origin = Origin(
        tuned={**earlier.tuned, **declared},
        replaced={path: moved[path] for path in declared if path in moved} | dict(earlier.replaced),
        own=earlier.own | (declared.keys() & before.keys() - earlier.tuned.keys()),
        files=(*earlier.files, *(input_file("tuning", path) for path in read)),
    )
    return result


def _quantity(path: str) -> tuple[str, str]:
    table, _, key = path.rpartition(".")
    return table, per_unit_key(key)


def keys_of_the_tuning(scenario: Scenario) -> dict[str, Any]:
    """Return the keys that a tuning has set, and that nothing has changed since."""
    declared = scenario._origin.tuned
    given = given_keys(scenario) if declared else ()
    return {path: value for path, value in given if declared.get(path) == value}


def only_from_the_tuning(scenario: Scenario, path: str) -> bool:
    """Return whether a tuning has set a key that the scenario itself left out."""
    return path in keys_of_the_tuning(scenario) and path not in scenario._origin.own


def tuning_notes(scenario: Scenario) -> list[str]:
    """Return what a tuning has changed of what the scenario itself gave."""
    origin, notes = scenario._origin, []
    standing = keys_of_the_tuning(scenario) if origin.replaced else {}
    replaced = [
        path if isinstance(old, tuple) else f"{path} ({_spelt(old)} by {_spelt(standing[path])})"
        for path, old in origin.replaced.items()
        if path in standing
    ]
    if replaced:
        notes.append(f"The tuning replaced the scenario's {', '.join(replaced)}.")
    return notes


def _spelt(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else str(value).lower()
