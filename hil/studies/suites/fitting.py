"""The bundled files are written for the paper's hardware. This makes them the same on any other."""

import re
from typing import Any

from controller.hardware import Filter, Ratings
from controller.settings import Inverter
from hil.scenarios.checks import UNITS
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.forced_ripple import without_forced_ripple

USUAL_DEAD_TIME_S = 2e-6
MOST_DEAD_SHARE = 0.02  # of a switching period: a faster bridge is built with a shorter dead time
LIKE_TWIN = (
    "The twin is the same product, where MISO's has half the rating. The load is larger to match."
)


def twin_filter(main: Filter) -> dict[str, float]:
    """Return the keys in which a twin's filter differs from the main inverter's.

    Two capacitors that each hold a voltage need an inductance between them. Where the two l_g come
    to under half of the paper's, the twin gets a coupling inductor that brings them up to those.
    """
    paper = Filter()
    if main.l_g >= paper.l_g / 2:
        return {}
    return {"l_g": round(2 * paper.l_g - main.l_g, 6), "r_g": round(max(main.r_g, paper.r_g), 6)}


def with_dead_time(inverter: Inverter, usual_s: float = USUAL_DEAD_TIME_S) -> dict[str, float]:
    """Return the keys of a bridge with the declared dead time.

    Every real bridge has one. So where none is declared it gets a usual one, of which the
    controller is told nothing, as the firmware that is exported from this tuning knows of none.
    """
    if declared_s := inverter.bridge.declared_dead_time_s:
        return {"dead_time_s": declared_s}
    period_s = 1 / inverter.controller.sample_rate_hz / inverter.periods_per_sample
    return {"dead_time_s": min(usual_s, MOST_DEAD_SHARE * period_s), "dead_time_error": -1.0}


def fitted(keys: dict[str, Any], declared: Declaration) -> dict[str, Any]:
    """Return the keys of a bundled file, for the declared hardware."""
    paper, ratings, keys = Ratings(), declared.inverter.ratings, dict(keys)
    ratio, coupled = declared.hz / paper.frequency_hz, twin_filter(declared.inverter.filter)
    if ratio != 1:
        keys["name"] = _renamed(keys["name"], ratio)
        keys["checks"] = [_at_another_frequency(check, ratio) for check in keys["checks"]]
    if "events" in keys:
        keys["events"] = [_scaled(x, ["grid_frequency_hz"], ratio) for x in keys["events"]]
    if "inverters" in keys:
        share = ratings.power_va / paper.power_va
        keys["inverters"] = [
            twin
            | {"ratings": _scaled(twin["ratings"], ["power_va"], share)}
            | ({"filter": coupled} if coupled else {})
            for twin in keys["inverters"]
        ]
        keys = _with_a_like_twin(keys, ratings) if adaptations(keys, declared) else keys
    if "bridge" in keys:
        keys["bridge"] = with_dead_time(declared.inverter, keys["bridge"]["dead_time_s"])
    keys["checks"] = [
        x | {"average_s": declared.ripple_s} if "average_s" in x else x for x in keys["checks"]
    ]
    return keys | {"checks": without_forced_ripple(keys["checks"], declared)}


def adaptations(keys: dict[str, Any], declared: Declaration) -> tuple[str, ...]:
    """Return how `fitted` changes a bundled file for the controller."""
    return (LIKE_TWIN,) if "inverters" in keys and declared.product.is_users else ()


def _with_a_like_twin(keys: dict[str, Any], ratings: Ratings) -> dict[str, Any]:
    """The load changes too, so that the island lacks as much power for each VA that it has."""
    (twin,), load, own = keys["inverters"], keys["load"], keys["initial"]["p_ref"]
    share = twin["ratings"]["power_va"] / ratings.power_va
    lacking = (load["p"] - own - share * twin["p_ref"]) / (1 + share)
    power = own + twin["p_ref"] + 2 * lacking
    return keys | {
        "name": re.sub(r"load \d+%", f"load {power:.0%}", keys["name"]),
        "inverters": [{key: x for key, x in twin.items() if key != "ratings"}],
        "load": {key: round(x * power / load["p"], 4) for key, x in load.items()},
    }


def _scaled(table: dict[str, Any], keys: list[str], ratio: float) -> dict[str, Any]:
    return table | {key: table[key] * ratio for key in keys if key in table}


def _renamed(name: str, ratio: float) -> str:
    return re.sub(r"[\d.]+(?= Hz)", lambda hz: f"{float(hz[0]) * ratio:.4g}", name)


def _at_another_frequency(check: dict[str, Any], ratio: float) -> dict[str, Any]:
    """A check's limits are in the unit of its signal, unless it measures a time or a ratio."""
    check = check | {"name": _renamed(check["name"], ratio)}
    if check.get("signal") != "frequency_hz":
        return check
    return _scaled(check, ["band"] if check.get("kind") in UNITS else ["band", "min", "max"], ratio)
