"""Which keys of a scenario cannot take effect on the chosen plant and controllers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from controller.options import OPTIONS, keys_of
from controller.si import per_unit_key
from controller.table import every_key
from hil.core.signals import MAIN
from hil.scenarios.events import GRID_KEYS
from hil.scenarios.fields import FEW_INVERTERS
from hil.scenarios.model import HARDWARE, hardware_of
from hil.scenarios.origin import given_keys, is_default
from hil.scenarios.scenario import Scenario
from hil.scenarios.si_notes import si_notes
from hil.scenarios.tuning import keys_of_the_tuning, tuning_notes
from hil.scenarios.units import Hardware, Unit
from hil.simulation.controllers.attached import Attached
from hil.simulation.systems.system import System
from plant.settings import FilterError

OF_THE_PLANT = ("controller.sample_rate_hz", "controller.delay_samples")
NOT_IN_A_MODEL = (
    "protection.",
    "ratings.dc_voltage_v",
    "bridge.switching_hz",
    "bridge.current_limit",
    "controller.delay_samples",
    "controller.discretization",
    "controller.predictor_line",
    "controller.ripple_correction",
    "controller.sync_time_s",
    "controller.sync_timeout_s",
    "controller.soft_start_s",
)
INNER_LOOPS = (
    *(f"controller.{gain}" for gain in ("kp_v", "ki_v", "kp_i", "ki_i")),
    *(f"{table}.{part}" for table in ("filter", "filter_error") for part in ("l_i", "r_i")),
)
MOST_IN_FULL, MOST_TABLES = 8, 20


class Gap(NamedTuple):
    """The keys that begin with one of `starts`, but for the `spared`, have no effect `where`.

    Where other keys make the gap, a key that merely states its default is not worth a note.
    """

    starts: tuple[str, ...]
    where: str
    spared: tuple[str, ...] = ()
    notes_defaults: bool = False
    silent: bool = False  # another note tells of it


def where_without_effect(system: System, path: str) -> str | None:
    """Return words such as "on a reduced plant", if the key has no effect there.

    A key at the top of the scenario is judged for the main inverter.
    """
    unit, path = 0, path.lower()
    if further := re.fullmatch(r"inverters\[(\d+)\]\.(.+)", path):
        unit, path = int(further[1]) + 1, further[2]
    gap = _first_gap(_gaps(system, unit), path)
    return gap.where if gap else None


def setting_notes(system: System) -> list[str]:
    """Return what a tuning has replaced, and which of the given keys have no effect."""
    scenario = system.scenario
    notes, declared = tuning_notes(scenario) + si_notes(scenario), keys_of_the_tuning(scenario)
    idle: dict[str, dict[str, None]] = {}
    numbers: Iterable[int] = range(len(scenario.units))
    if len(scenario.units) > FEW_INVERTERS:  # of those that are alike, the first stands for all
        numbers = sorted(
            {hardware_of(scenario.units[n]): n for n in reversed(list(numbers))}.values()
        )
    given = [path for path, _ in given_keys(scenario)]
    for n in numbers:
        gaps = list(_gaps(system, n))
        for path, (table, prefix) in _keys_of_inverter(scenario, given, n).items():
            gap = _first_gap(gaps, path)
            if gap and not gap.silent and (gap.notes_defaults or not is_default(table, path)):
                idle.setdefault(gap.where, {})[prefix + path] = None
    for where, paths in idle.items():
        if own := [path for path in paths if path not in declared]:
            notes.append(f"No effect {where}: {_named(own)}.")
        tables = dict.fromkeys(f"[{path.partition('.')[0]}]" for path in paths if path in declared)
        if tables:
            notes.append(
                f"Keys of the tuning's {' and '.join(tables)} have no effect {where}. They serve "
                "only as the declaration."
            )
    return notes


def grouped_notes(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Return each note of some tests once, with the tests that have it unless all do."""
    tests: dict[str, list[str]] = {}
    for test, own in notes.items():
        for note in dict.fromkeys(own):
            tests.setdefault(note, []).append(test)
    return [
        note if len(names) == len(notes) else f"{_some(names)}: {note}"
        for note, names in tests.items()
    ]


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1} more tests"


def _keys_of_inverter(
    scenario: Scenario, given: list[str], n: int
) -> dict[str, tuple[Hardware, str]]:
    """Return its own keys, and those that it inherits of the scenario's, each with its table."""
    inherited = set() if scenario.units[n].is_reduced else HARDWARE - {"parameters"}
    keys: dict[str, tuple[Hardware, str]] = {
        path: (scenario, "") for path in given if n == 0 or path.partition(".")[0] in inherited
    }
    if n:
        own = scenario.inverters[n - 1]
        keys |= {path: (own, f"inverters[{n - 1}].") for path, _ in given_keys(own)}
    return keys


def _named(paths: list[str]) -> str:
    """A long list, as a run folder's scenario gives, names each table only once."""
    if len(paths) <= MOST_IN_FULL:
        return ", ".join(paths)
    tables: dict[str, list[str]] = {}
    for path in paths:
        table, _, key = path.rpartition(".")
        tables.setdefault(table, []).append(key)
    named = [f"[{table}] " * bool(table) + ", ".join(keys) for table, keys in tables.items()]
    more = f"; and those of {len(named) - MOST_TABLES} more tables" * (len(named) > MOST_TABLES)
    return "; ".join(named[:MOST_TABLES]) + more


def _first_gap(gaps: Iterable[Gap], path: str) -> Gap | None:
    table, dot, key = path.rpartition(".")
    path = table + dot + per_unit_key(key)
    for gap in gaps:
        if path.startswith(gap.starts) and path not in gap.spared:
            return gap
    return None


def _gaps(system: System, n: int) -> Iterator[Gap]:
    scenario, controller = system.scenario, system.attached.get(n)
    unit = scenario.units[n]
    if system.is_model:
        yield from _gaps_of_a_model(system)
    elif unit.is_reduced:
        missing = (*NOT_IN_A_MODEL, *INNER_LOOPS, "controller.sample_rate_hz")
        yield Gap(missing, "on a reduced model", notes_defaults=True)
    yield from _gaps_of_a_controller(controller)
    if controller and not controller.takes_settings:
        whose = "this controller" if unit.name == MAIN else f"the controller of {unit.name}"
        passed_keys = tuple(f"controller.{key}" for key in controller.passed_keys)
        where = f"on {whose}, whose settings are its own"
        yield Gap(
            ("controller.", "protection."), where, OF_THE_PLANT + passed_keys, notes_defaults=True
        )
    else:
        yield from _gaps_of_the_law(unit)
    yield from _gaps_of_the_hardware(system, unit)
    sensors = unit.sensors
    if not any(x.noise_rms for x in (sensors.e, sensors.i, sensors.ig, sensors.vdc)):
        yield Gap(("sensors.seed",), "without sensor noise")
    if scenario.profiles or scenario.grid.recording:
        yield Gap(tuple(_inputs_from_files(system, n)), "where a file gives that input")
    if not system.black_box:
        yield Gap(("run_in_s",), "with the bench's own law, which starts in its steady state")
    if not any(network.breakers[0] for network in system.timeline.networks):
        yield Gap(("line.",), "behind a breaker that never closes")


def _gaps_of_the_hardware(system: System, unit: Unit) -> Iterator[Gap]:
    parts, bridge = unit.filter, unit.bridge
    if not parts.c:
        yield Gap(("filter.r_c",), "without a capacitor")
    absent = [key for key in every_key(FilterError) if not getattr(parts, key)]
    yield Gap(tuple(f"filter_error.{key}" for key in absent), "on a part that is 0")
    if bridge.dead_time_s:
        yield Gap(("bridge.rated_dead_time_s",), "beside bridge.dead_time_s", silent=True)
    else:
        yield Gap(("bridge.dead_time_error",), "without dead time")
    if not (system.switched or bridge.dead_time_s or bridge.current_limit):
        yield Gap(
            ("bridge.switching_hz",), "on the full plant, without dead time or a current limit"
        )


def _gaps_of_a_controller(controller: Attached | None) -> Iterator[Gap]:
    if not (controller and controller.has_parameters):
        yield Gap(("parameters",), "on a controller that has no parameters")
    if controller:
        fixed = tuple(f"controller.{key}" for key in controller.fixes)
        yield Gap(fixed, "on a controller that declares its own", silent=True)
        for key in sorted(controller.lacks & {"p_ref", "q_ref"}):
            yield Gap((key, f"initial.{key}"), "on a controller with no input for it")


def _inputs_from_files(system: System, n: int) -> Iterator[str]:
    recording = system.scenario.grid.recording
    for key in ("p_ref", "q_ref") if n else ("p_ref", "q_ref", *GRID_KEYS):
        scales = key == "grid_voltage" and recording and recording.voltage_v is None
        if system.timeline.follows_a_file(key, n) and not scales:
            yield key if n else f"initial.{key}"


def _gaps_of_a_model(system: System) -> Iterator[Gap]:
    missing: tuple[str, ...] = NOT_IN_A_MODEL
    if not system.sampled:
        missing += ("controller.sample_rate_hz",)
    if system.plant == "full":
        yield Gap(missing, "on the continuous model", notes_defaults=True)
    else:
        yield Gap(missing + INNER_LOOPS, "on a reduced model", notes_defaults=True)


@cache
def _gap_without(switch: str) -> Gap:
    others = tuple(f"controller.{key}" for key in keys_of(OPTIONS[switch])[1:])
    return Gap(others, f"without controller.{switch}")


def _gaps_of_the_law(unit: Unit) -> Iterator[Gap]:
    """Yield the keys of the parts that other keys have switched off."""
    control = unit.controller
    yield from (_gap_without(switch) for switch in OPTIONS if not getattr(control, switch))
    if control.phase_limiter:
        yield Gap(("controller.k_b",), "with controller.phase_limiter")
    if not control.k_b:
        yield Gap(("controller.k_b_angle_deg",), "without controller.k_b")
    if not control.damping_r:
        yield Gap(("controller.damping_angle_deg",), "without controller.damping_r")
    if control.limiter != "smooth":
        yield Gap(("controller.epsilon",), "without the smooth limiter")
    if control.limiter == "none":
        yield Gap(("controller.i_max",), "without a limiter")
    if control.discretization == "direct":
        yield Gap(("controller.predictor_line",), "without the predictor")
