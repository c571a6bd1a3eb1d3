"""What a scenario compiles into, once: plain data that never changes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from controller.gains import Gains, gains_of
from controller.options import OPTIONS, keys_of
from controller.si import IN_PER_UNIT, converted
from hil.core.files.tables import merged, validated
from hil.core.phasor_signals import PhasorSignal, phasor_signals
from hil.core.signals import MAIN, SIGNALS, column_names, of_inverter, phases_of
from hil.scenarios.events import Event, changes_the_network, distorting_keys
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.inputs import first_values
from hil.scenarios.site_model import schedule_of, site_of
from hil.scenarios.site_rules import check_demand
from hil.scenarios.site_signals import Meter, asked_for
from hil.scenarios.switchgear import Gear, switchgear_of
from hil.scenarios.units import Hardware, Unit
from plant.elements.filter import Parts, parts_of, reduced_parts
from plant.layout import Layout, any_network, layout_for
from plant.network import Network
from plant.site import Site

HARDWARE = set(Hardware.model_fields)


@dataclass(frozen=True)
class Setup:
    """The part of a model that does not depend on the scenario's `CONDITIONS`."""

    gains: tuple[Gains, ...]  # of each inverter
    shares: tuple[float, ...]  # each inverter's rating, over that of the main one
    parts: tuple[int, ...]  # how many of the plant's samples each inverter's own has
    first_values: tuple[float, ...]  # of the kernel's inputs
    site: Site
    switchgear: tuple[Gear, ...]
    named_signals: tuple[str, ...]  # those that `signals`, a check or a capture names
    phasor_columns: Mapping[str, PhasorSignal]  # the one-cycle signals among them
    meters: tuple[Meter, ...]  # of the site, that they need
    plain_columns: tuple[str, ...]  # of a run whose bus and source are of no interest
    all_columns: tuple[str, ...]


@dataclass(frozen=True)
class Model:
    """It is `plain` if it has one inverter, and only a line between that and the source."""

    setup: Setup
    units: tuple[Unit, ...]
    network_events: Mapping[int, Event]
    networks: tuple[Network, ...]
    switched_at: tuple[int, ...]  # the sample at which each of those but the first takes over
    layout: Layout
    plain: bool
    distorted: bool
    columns: tuple[str, ...]


def compile_scenario(scenario: ScenarioFields, setup: Setup | None = None) -> Model:
    """`setup` may be that of another scenario, which differs only in its conditions."""
    units = _units(scenario)
    setup = setup or _setup(scenario, units)
    switching = {n: x for n, x in enumerate(scenario.events) if changes_the_network(x)}
    for n, event in switching.items():
        check_demand(scenario, event.demand, f"events[{n}]")
    networks, switched_at = schedule_of(scenario, switching)
    distorting = {key for x in (scenario.initial, *scenario.events) for key in distorting_keys(x)}
    source_zero = bool(distorting - {"grid_unbalance"} or scenario.grid.recording)
    distorted = bool(distorting or scenario.grid.harmonics or source_zero)
    filters = tuple(map(_parts, units))
    worked = [x.number for x in setup.switchgear if x.number is not None]
    possible = any_network(setup.site, networks) if scenario.switchable else networks
    layout = layout_for(filters, possible, setup.shares, setup.site, source_zero, worked)
    if reduced := tuple(n for n, unit in enumerate(units) if unit.is_reduced):
        layout = layout._replace(reduced=reduced)
    plain = len(units) == 1 and setup.site.is_one_bus and not scenario.grid.controlled_by
    plain = plain and all(x == Network(x.line) for x in networks)
    usual = plain and filters[0].c and not (distorted or switching or scenario.switchable)
    columns = setup.plain_columns if usual else setup.all_columns
    return Model(setup, units, switching, networks, switched_at, layout, plain, distorted, columns)


def _parts(unit: Unit) -> Parts:
    if unit.is_reduced:
        return reduced_parts(unit.real_filter)
    parts, ohm = parts_of(unit.real_filter), unit.contactors.discharge_ohm
    return parts._replace(r_discharge=ohm / unit.ratings.impedance_base_ohm) if ohm else parts


def _units(scenario: ScenarioFields) -> tuple[Unit, ...]:
    tables, initial = {key: getattr(scenario, key) for key in HARDWARE}, scenario.initial
    start = {"p_ref": initial.p_ref, "q_ref": initial.q_ref, "state": initial.state}
    main = _main_unit().model_copy(update=tables | start)
    if not scenario.inverters:
        return (main,)
    inherited = scenario.model_dump(include=HARDWARE, context=IN_PER_UNIT)
    inherited.pop("parameters", None)  # they go with the code, which another may not share
    inherited.pop("dc", None)
    first: dict[str, Unit] = {}  # of those whose own tables are alike
    units = [main]
    for n, given in enumerate(scenario.inverters):
        own = given.model_dump(exclude_unset=True)
        kind = repr({key: x for key, x in own.items() if key in (*HARDWARE, "model")})
        if kind in first:
            unit = given.model_copy(update={key: getattr(first[kind], key) for key in HARDWARE})
        else:
            keys = merged(_of_a_model(inherited) if given.is_reduced else inherited, own)
            if given.is_reduced:  # its oscillator steps with the plant
                keys = merged(keys, {"controller": {"sample_rate_hz": scenario.plant_rate_hz}})
            unit = validated(Unit, keys, given.name, IN_PER_UNIT)
        units.append(converted(unit, unit.ratings, f"inverters[{n}]."))
        first.setdefault(kind, units[-1])
    return tuple(units)


def _of_a_model(tables: dict[str, Any]) -> dict[str, Any]:
    """Return them without what a reduced model does not have, and so does not inherit."""
    lacking = {"r_c", *(key for option in OPTIONS.values() for key in keys_of(option))}
    kept = {key: x for key, x in tables.items() if key not in ("bridge", "sensors", "contactors")}
    for table in ("filter", "controller"):
        kept[table] = {key: x for key, x in kept[table].items() if key not in lacking}
    return kept


def hardware_of(unit: Unit) -> tuple[int, ...]:
    """Return a key that inverters share if they share all their tables."""
    return tuple(id(getattr(unit, key)) for key in HARDWARE)


@cache
def _main_unit() -> Unit:
    """To copy it is quicker than to construct another."""
    return Unit.model_construct(name=MAIN)


def _setup(scenario: ScenarioFields, units: tuple[Unit, ...]) -> Setup:
    named = [phase for signal in scenario.signals for phase in phases_of(signal)]
    named += [signal for check in scenario.checks for signal in check.signals]
    named += [signal for capture in scenario.captures for signal in capture.channels.values()]
    names, unusual = scenario.unit_names, [name for name in named if name not in SIGNALS]
    owners = {MAIN, *(name.partition(".")[0] for name in unusual)}
    known = phasor_signals([x for x in names if x in owners]) if unusual else {}
    phasors = {name: known[name] for name in unusual if name in known}
    meters, of_the_site = asked_for(scenario, unusual) if unusual else ((), {})
    phasors |= of_the_site
    wanted = {phasors[name].phase_a if name in phasors else name for name in named}
    names_the_bus = not wanted.issubset(column_names(False, []))
    more = (
        *_dc_columns(units),
        *(column for meter in meters for column in meter.columns),
        *phasors,
    )
    kinds = list(map(hardware_of, units))
    gains = {kind: gains_of(x) for kind, x in dict(zip(kinds, units, strict=True)).items()}
    return Setup(
        gains=tuple(gains[kind] for kind in kinds),
        shares=tuple(unit.ratings.power_va / scenario.ratings.power_va for unit in units),
        parts=tuple(round(scenario.plant_rate_hz / x.controller.sample_rate_hz) for x in units),
        first_values=first_values(scenario.initial, units),
        site=(site := site_of(scenario, units)),
        switchgear=switchgear_of(scenario, units, site),
        named_signals=tuple(dict.fromkeys(named)),
        phasor_columns=phasors,
        meters=meters,
        plain_columns=(*column_names(names_the_bus, names[1:]), *more),
        all_columns=(*column_names(True, names[1:]), *more),
    )


def _dc_columns(units: tuple[Unit, ...]) -> Iterator[str]:
    for unit in units:
        if unit.dc:
            yield of_inverter(unit.name, "idc")
        if unit.dc and unit.dc.source == "battery":
            yield of_inverter(unit.name, "soc")
