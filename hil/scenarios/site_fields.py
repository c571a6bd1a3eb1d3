"""The keys of a site, in a scenario or in a file of their own."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from controller.table import Listed, Table, Word, key_error
from hil.core.files.tables import FileName, read_toml
from plant.machine_settings import Generator, Motor
from plant.site import MAIN_BUS
from plant.site_settings import Bus, Cable, Commanded, Consumer, Switch, Transformer

MAX_BUSES, MAX_MACHINES = 10_000, 100
ARRAYS = ("buses", "lines", "transformers", "breakers", "loads", "motors", "generators")
# What a scenario takes from a network's file, beside single keys of two tables.
NAMED_LISTS, OTHER_KEYS = (*ARRAYS, "inverters"), ("bus", "line", "load")
INNER_KEYS = {
    "grid": ("bus", "nominal_frequency_hz", *Commanded.model_fields),
    "initial": ("grid_voltage",),
}


class SiteFields(Table):
    network: FileName | None = None
    """The file of a [site](site.md). The scenario's own keys are laid over that file's."""
    bus: Word = MAIN_BUS
    """The first inverter's bus. Unless `buses` lists it, "main" has that inverter's voltage."""
    buses: Annotated[tuple[Bus, ...], Listed] = Field(default=(), max_length=MAX_BUSES)
    """The buses of the site."""
    lines: Annotated[tuple[Cable, ...], Listed] = Field(default=(), max_length=2 * MAX_BUSES)
    """Its lines and cables."""
    transformers: Annotated[tuple[Transformer, ...], Listed] = Field(
        default=(), max_length=MAX_BUSES
    )
    """Its transformers."""
    breakers: Annotated[tuple[Switch, ...], Listed] = Field(default=(), max_length=MAX_BUSES)
    """Its breakers, beside that of the grid."""
    loads: Annotated[tuple[Consumer, ...], Listed] = Field(default=(), max_length=4 * MAX_BUSES)
    """Its loads."""
    motors: Annotated[tuple[Motor, ...], Listed] = Field(default=(), max_length=MAX_MACHINES)
    """Its induction motors."""
    generators: Annotated[tuple[Generator, ...], Listed] = Field(
        default=(), max_length=MAX_MACHINES
    )
    """Its synchronous generators."""


def network_file(name: Any) -> Path:
    if not isinstance(name, str | Path) or not str(name).strip():
        raise key_error("network", 'must be the name of a file in quotes, such as "site.toml".')
    return Path(TypeAdapter(FileName).validate_python(str(name)))


def site_keys(path: Path) -> dict[str, Any]:
    """Return the keys of a network's file, in lower case. It may be a whole scenario."""
    data = {key.strip().lower(): value for key, value in read_toml(path).items()}
    if "network" in data:
        raise key_error("network", f"is {path}, which names a further network. Name that one.")
    if not data.keys() & set(ARRAYS):
        raise key_error("network", f"is {path}, which has no buses or elements. Name another file.")
    return data


def with_site(own: dict[str, Any], site: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys over those of a site. So it is with entries of one name."""
    data = {key: site[key] for key in OTHER_KEYS if key in site} | own
    for key in NAMED_LISTS:
        theirs, ours = site.get(key, ()), own.get(key, ())
        if theirs and isinstance(ours, list | tuple):
            names = {x.name for x in theirs}
            mine = {_name_of(x): _as_dict(x) for x in ours if _name_of(x) in names}
            data[key] = [_as_dict(x) | mine[x.name] if x.name in mine else x for x in theirs]
            data[key] += [x for x in ours if _name_of(x) not in names]
    for key, inner in INNER_KEYS.items():
        given, table = _as_dict(site.get(key, {})), _as_dict(own.get(key, {}))
        if (taken := {x: given[x] for x in inner if x in given}) and isinstance(table, dict):
            data[key] = taken | table
    return data


def _as_dict(entry: Any) -> Any:
    if isinstance(entry, Table):
        return entry.model_dump(exclude_unset=True)
    return (
        {str(k).strip().lower(): x for k, x in entry.items()} if isinstance(entry, dict) else entry
    )


def _name_of(entry: Any) -> str | None:
    entry = _as_dict(entry)
    return str(entry.get("name")).strip().lower() if isinstance(entry, dict) else None
