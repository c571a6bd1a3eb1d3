"""What a suite has tested, in a few lines for the first page of its report."""

from collections import Counter
from pathlib import Path
from typing import Any

from controller.si import SI_KEYS, per_unit_key
from hil.core.amounts import number
from hil.results.result import Result
from hil.scenarios.scenario import Scenario
from hil.scenarios.tested import Values, spelt, values_tested

BUILT_IN = {
    "firmware": "The built-in firmware",
    "arm": "The built-in firmware, on an emulated Cortex-M4F",
    "continuous": "The continuous control law",
}
PLANTS = {
    "full": "full, with the bridge averaged over each period",
    "switched": "switched, with each edge of the bridge",
    "device": "a prototype on a grid simulator",
}
DECLARED = ("psi_deg", "kappa_1", "kappa_2", "frequency_droop", "voltage_droop", "i_max", "i_max_a")
LOOPS = ("kp_v", "ki_v", "kp_i", "ki_i", "predictor_line", "sample_rate_hz", "limiter")
# A title, its tables, and the keys that are shown even at their defaults.
LINES = (
    ("Ratings", ("ratings",), ("power_va", "voltage_v", "frequency_hz", "dc_voltage_v")),
    ("Filter", ("filter", "filter_error"), ("l_i", "r_i", "c", "r_c", "l_g", "r_g")),
    ("Bridge", ("bridge", "dc", "contactors"), ()),
    ("Sensors", ("sensors",), ()),
    ("Gains", ("controller",), (*DECLARED, *LOOPS)),
    ("Parameters", ("code", "parameters"), ()),
    ("Protection", ("protection",), ("current_max", "current_max_a")),
)
IDEAL = {"Bridge": "No dead time, and an ideal DC source", "Sensors": "Ideal"}
OF_A_PROTOTYPE = "The values below are the tuning's. They were not read from the prototype."
UNITS = {"h": "H", "f": "F", "ohm": "Ω", "v": "V", "a": "A", "s": "s", "hz": "Hz", "va": "VA"}
UNITS |= {"w": "W"}
PREFIXES = ((1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))
MOST_FILES, MOST_KEYS = 6, 40


def what_was_tested(summary: dict[str, Any], results: list[Result]) -> list[tuple[str, list[str]]]:
    """Return the title and the items of each line."""
    lines = [("Controller", _controller(summary)), ("Plant", _plants(results))]
    if not summary["tested"]:
        return lines
    values, built_in = summary["tested"]["values"], summary["controller"] in BUILT_IN
    varied = {key for own in summary["tested"]["tests"].values() for key in own}
    defaults = values_tested(Scenario(duration_s=1))
    bases = None if any(x.startswith("ratings.") for x in varied) else results[0].scenario.ratings
    if in_the_lab := any(x.plant == "device" for x in results):
        lines.append(("Model", [OF_A_PROTOTYPE]))
    for title, tables, always in LINES:
        keys = [key for key in values if key.partition(".")[0] in tables and "stages[" not in key]
        shown = [
            key
            for key in keys
            if values[key] != defaults.get(key)
            or (key.partition(".")[2] in always and values[key] and key.startswith(f"{tables[0]}."))
        ]
        if title == "Gains" and not built_in:  # its loops have gains that the bench does not know
            title, shown = "Declared", [x for x in shown if x.partition(".")[2] not in LOOPS[:5]]
        items = [_item(key, values[key], tables[0], bases) for key in shown[:MOST_KEYS]]
        items += [f"and {len(shown) - MOST_KEYS} more"] * (len(shown) > MOST_KEYS)
        items += _stages(values) if title == "Protection" else []
        if own := sorted(x for x in varied if x.partition(".")[0] in tables):
            named = ", ".join(x.removeprefix(f"{tables[0]}.") for x in own[:MOST_FILES])
            items.append(f"each test has its own {named}{' and more' * (len(own) > MOST_FILES)}")
        if items or (title in IDEAL and not in_the_lab):
            lines.append((title, items or [IDEAL[title]]))
    return lines


def _controller(summary: dict[str, Any]) -> list[str]:
    made, name = summary["provenance"] or {}, summary["controller"]
    items = [BUILT_IN.get(name, name)]
    items += [
        f"{k.replace('_', ' ')} {x}" for k, x in (made.get("device") or {}).items() if x != name
    ]
    files = [Path(x["path"]).name for x in made.get("files", ()) if x["role"] == "controller"]
    if len(files) > 1:
        more = f" and {len(files) - MOST_FILES} more" * (len(files) > MOST_FILES)
        items.append(f"made of {', '.join(files[:MOST_FILES])}{more}")
    if made.get("controller_sha256"):
        items.append(f"SHA-256 {made['controller_sha256'][:12]}")
    return items + ["under the sanitizers"] * summary["sanitized"]


def _plants(results: list[Result]) -> list[str]:
    counts = Counter(x.plant for x in results).most_common()
    return [
        PLANTS.get(plant, plant) + f" ({count} test{'s' * (count > 1)})" * (len(counts) > 1)
        for plant, count in counts
    ]


def _item(key: str, value: Any, table: str, ratings: Any) -> str:
    """A value in per unit has its value in SI beside it, and one in SI has a prefix."""
    name = key.removeprefix(f"{table}.")
    stem, _, suffix = name.rpartition("_")
    if table == "code" or isinstance(value, bool) or not isinstance(value, float | int):
        return f"{name} = {spelt(value, 4)}"
    if suffix in UNITS and stem not in ("", "kp", "ki"):  # kp_v is the voltage loop's gain
        return f"{stem} = {_prefixed(value, UNITS[suffix])}"
    in_si = next((x for x in SI_KEYS if per_unit_key(x) == name), None)
    if in_si and ratings:
        si = _prefixed(value * ratings.bases.of(in_si), UNITS[in_si.rpartition("_")[2]], 3)
        return f"{name} = {number(value, 4)} pu ({si})"
    return f"{name} = {number(value, 4)}"


def _prefixed(value: float, unit: str, digits: int = 4) -> str:
    size, prefix = next((x for x in PREFIXES if abs(value) >= x[0] * (1 - 1e-9)), (1, ""))
    return f"{number(value / size, digits)} {prefix}{unit}"


def _stages(values: Values) -> list[str]:
    items, hz = list[str](), values.get("ratings.frequency_hz")
    while (signal := values.get((stage := f"protection.stages[{len(items)}].") + "signal")) and (
        time_s := values.get(f"{stage}time_s")
    ):
        side = "below" if f"{stage}below" in values else "above"
        level = values.get(stage + side, 0)
        at = f"{level * hz:.4g} Hz" if signal == "frequency" and hz else f"{level:.4g} pu"
        items.append(f"a trip within {time_s:g} s {side} {at}")
    return items
