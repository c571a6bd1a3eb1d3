"""Tunings: settings of an inverter that can be laid over any scenario."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from pydantic_core import PydanticCustomError

from controller.settings import Inverter
from controller.si import per_unit_key
from controller.table import key_error, nearest
from hil.core.errors import InputError
from hil.core.files.checksums import InputFile, input_file
from hil.core.files.tables import Versioned, merged, relative_to, validated
from hil.scenarios.misplaced import read_settings
from hil.scenarios.origin import Origin, given_keys
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard_file import GivenStandard, load_standard
from plant.settings import Sensors

BUNDLED = Path(__file__).with_name("tunings")

Tables = dict[str, Any]
TuningLike = str | os.PathLike[str] | Tables


class _ReadTables(Tables):
    """Tables that know the files which they were read from."""

    files: tuple[InputFile, ...] = ()


@dataclass(frozen=True)
class OtherForm:
    """What a scenario gave for the same quantity, in other units than the tuning's."""

    path: str
    value: Any


def _with_reasons(waivers: Any) -> Any:
    if not isinstance(waivers, dict):
        problem = 'Write a table [waivers], with lines such as "faults/jumps-60" = "The reason"'
        raise PydanticCustomError("waivers", problem)
    for pattern, reason in waivers.items():
        if not (isinstance(reason, str) and reason.strip()):
            raise key_error(f'"{pattern}"', "needs your reason, as text in quotes.")
    return waivers


class Tuning(Inverter, Versioned):
    """The content of a tuning file."""

    name: str = Field(default="", max_length=200)
    """The tuning's name."""
    sensors: Sensors = Field(default_factory=Sensors)
    """The errors of the controller's sensors."""
    standard: GivenStandard = None
    """The name or the file of the [standard](standards.md) that the tuning must meet."""
    waivers: Annotated[dict[str, str], BeforeValidator(_with_reasons)] = Field(default={})
    """For each pattern of tests whose failure you accept, [the reason](standards.md#waivers)."""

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
    if not (data := read_settings(path, "tuning")):
        raise InputError(f"{path} is empty. For the defaults, use --tuning paper.")
    with relative_to(path.parent):
        tuning = validated(Tuning, data, str(path))
    tables = _ReadTables(tuning.model_dump(exclude_unset=True, exclude={"name", "format"}))
    tables.files = (input_file("tuning", path),)
    if tuning.standard:
        tables["standard"] = tuning.standard.reference()
    return tables


def with_standard(
    tuning: TuningLike | None, standard: str | os.PathLike[str] | None
) -> TuningLike | None:
    """Return the tuning with this standard in place of its own, if one is given."""
    if standard is None:
        return tuning
    own = {} if tuning is None else load_tuning(tuning)
    tables = _ReadTables(own, standard=load_standard(standard).reference())
    tables.files = _files_of(own)
    return tables


def laid_over(keys: Tables, tuning: TuningLike) -> Tables:
    """Return the tuning, with these keys where it gives none."""
    own = load_tuning(tuning)
    tables = _ReadTables(merged(keys, own))
    tables.files = _files_of(own)
    return tables


def _files_of(tables: Tables) -> tuple[InputFile, ...]:
    return tables.files if isinstance(tables, _ReadTables) else ()


def terms_of(scenario: Scenario) -> Tables:
    """Return the standard and the waivers that hold for a scenario, as the keys of a tuning."""
    terms = {"standard": scenario.standard and scenario.standard.reference()}
    return {key: x for key, x in (terms | {"waivers": dict(scenario._origin.waivers)}).items() if x}


def tuned(scenario: Scenario, name_or_file: TuningLike) -> Scenario:
    """Return the scenario with a tuning's keys in place of its own.

    Its other keys keep their values, in per unit or in SI, whatever the tuning's ratings.
    """
    tuning = load_tuning(name_or_file)
    parsed = validated(Tuning, tuning, "the tuning")
    whole = {"standard": parsed.standard} if parsed.standard else {}  # no key of another stays
    result = scenario.changed(**{key: x for key, x in tuning.items() if key != "waivers"} | whole)
    before, after = dict(given_keys(scenario)), dict(given_keys(result))
    declared = dict(given_keys(parsed))
    moved = {path: value for path, value in before.items() if after.get(path) != value}
    lost = {_quantity(path): path for path in moved if path not in after}
    for path in declared:  # it may have replaced the same quantity in other units
        if other := lost.get(_quantity(path)):
            moved[path] = OtherForm(other, moved.pop(other))
    earlier = scenario._origin
    result._origin = Origin(
        tuned={**earlier.tuned, **declared},
        replaced={path: moved[path] for path in declared if path in moved} | dict(earlier.replaced),
        own=earlier.own | (declared.keys() & before.keys() - earlier.tuned.keys()),
        waivers={**earlier.waivers, **parsed.waivers},
        files=(*earlier.files, *_files_of(tuning)),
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
    """Return what a tuning or a site has changed of what the scenario itself gave."""
    origin = scenario._origin
    notes = [*(f"The test is adapted. {x}" for x in origin.adapted), *origin.notes]
    standing = keys_of_the_tuning(scenario) if origin.replaced else {}
    replaced = [
        _replacement(path, old, standing[path])
        for path, old in origin.replaced.items()
        if path in standing
    ]
    if replaced:
        notes.append(f"The tuning replaced the scenario's {', '.join(replaced)}.")
    return notes


def _replacement(path: str, old: Any, new: Any) -> str:
    if isinstance(old, OtherForm):
        return f"{old.path} ({_spelt(old.value)} by {path.rpartition('.')[2]} = {_spelt(new)})"
    return path if isinstance(old, tuple) else f"{path} ({_spelt(old)} by {_spelt(new)})"


def _spelt(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else str(value).lower()
