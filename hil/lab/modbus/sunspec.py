"""Where each point of a SunSpec model lies. The standard models are those that pysunspec2 ships."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from hil.lab.modbus.points import Point, size_of

MARKER = [0x5375, 0x6E53]  # "SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF

VENDOR = 64900
VENDOR_TAG = "dvoc-hil"  # any maker may use the vendor's number, so ours begins with this
GAINS = ("psi_deg", "kappa_1", "kappa_2", "kp_v", "ki_v", "k_b", "kp_i", "ki_i", "i_max", "epsilon")
VENDOR_POINTS = [
    {"name": "Tag", "type": "string", "size": 4},
    *({"name": name, "type": "uint16"} for name in ("Version", "State", "Fault", "HbLost")),
    {"name": "HbTmo", "type": "uint16", "units": "Secs"},
    {"name": "Stops", "type": "int16"},  # version 0.1.0 has a pad here, which reads as absent
    *({"name": name, "type": "uint32"} for name in ("Sample", "Missed")),
    {"name": "HzNom", "type": "float32", "units": "Hz"},
    *(
        {"name": name, "type": "float32", "units": "pu"}
        for name in ("Rho", "ERef", "IMag", "PRef", "QRef")
    ),
    *({"name": name, "type": "float32"} for name in GAINS),
]
SWITCHES = VENDOR + 1  # only the emulated device has it
BREAKER_COMMANDS = {1: "synchronise", 2: "island"}  # by the value of its BrkCtl
OWN_MODELS: dict[int, list[Any]] = {
    VENDOR: VENDOR_POINTS,
    SWITCHES: [{"name": name, "type": "uint16"} for name in ("Fitted", "Closed", "BrkCtl")],
}
KNOWN = (1, 701, 702, 703, 704, 715, VENDOR)
# The older measurement models, with integers or floats, and how many phases each has.
OLDER_INVERTERS = {103: 3, 113: 3, 102: 2, 112: 2, 101: 1, 111: 1}
OLDER = (*OLDER_INVERTERS, 120, 121, 122, 123)

# 701.InvSt for each of the supervisor's modes, and the bit of 701.Alrm for each fault that has one.
INVERTER_STATES = {"stopped": 0, "synchronising": 2, "soft_start": 2, "running": 3, "tripped": 6}
THROTTLED = 4
ALARM_BITS = {
    "dc_over_voltage": 1,
    "over_frequency": 8,
    "under_frequency": 9,
    "ac_over_voltage": 10,
    "ac_under_voltage": 11,
}
OTHER_ALARM = 16
WATTS, VARS = 1, 4  # of 704.WSetMod and 704.VarSetMod


def model_points(model: int, address: int) -> dict[str, Point]:
    """Return the points, by names such as "701.W", of a model whose ID is at `address`."""
    points: dict[str, Point] = {}
    for name, entry in _definition(model):
        size = entry.get("size") or size_of(entry["type"])
        points[name] = Point(address, entry["type"], size, entry.get("units", ""), sunspec=True)
        address += size
    return {
        f"{model}.{name}": replace(points[name], scale_factor=points.get(entry.get("sf", "")))
        for name, entry in _definition(model)
    }


@cache
def _definition(model: int) -> list[tuple[str, dict[str, Any]]]:
    if model in OWN_MODELS:
        head = [{"name": name, "type": "uint16"} for name in ("ID", "L")]
        return list(_flattened({"points": [*head, *OWN_MODELS[model]]}, ""))
    text = files("sunspec2").joinpath(f"models/json/model_{model}.json").read_text("utf-8")
    return list(_flattened(json.loads(text)["group"], ""))


def _flattened(group: dict[str, Any], prefix: str) -> Iterator[tuple[str, dict[str, Any]]]:
    yield from ((prefix + point["name"], point) for point in group["points"])
    for inner in group.get("groups", []):
        yield from _flattened(inner, f"{inner['name']}.")
