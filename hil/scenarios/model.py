"""What a scenario compiles into, once: plain data that never changes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from controller.gains import Gains
from controller.si import IN_PER_UNIT, converted
from hil.core.files.tables import merged, validated
from hil.core.phasor_signals import PhasorSignal, phasor_signals
from hil.core.signals import MAIN, SIGNALS, column_names, phases_of
from hil.scenarios.events import Event, changes_the_network, distorting_keys
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.units import Hardware, Unit
from plant.layout import Layout

HARDWARE = set(Hardware.model_fields)


@dataclass(frozen=True)
class Setup:
    """The part of a model that does not depend on the scenario's `CONDITIONS`."""

    gains: tuple[Gains, ...]  # of each inverter
    shares: tuple[float, ...]  # each inverter's rating, over that of the main one
    named_signals: tuple[str, ...]  # those that `signals`, a check or a capture names
    phasor_columns: Mapping[str, PhasorSignal]  # the one-cycle signals among them
    plain_columns: tuple[str, ...]  # of a run whose bus and source are of no interest
    all_columns: tuple[str, ...]


@dataclass(frozen=True)
class Model:
    setup: Setup
    units: tuple[Unit, ...]
    network_events: Mapping[int, Event]
    layout: Layout
    distorted: bool
    columns: tuple[str, ...]


def compile_scenario(scenario: ScenarioFields, setup: Setup | None = None) -> Model:
    """`setup` may be that of another scenario, which differs only in its conditions."""
    units = _units(scenario)
    setup = setup or _setup(scenario, units)
    switching = {n: x for n, x in enumerate(scenario.events) if changes_the_network(x)}
    layout = _layout(scenario, units, setup, switching)
    unbalance = distorting_keys(scenario.initial) or any(map(distorting_keys, scenario.events))
    distorted = bool(unbalance or scenario.grid.harmonics or scenario.grid.recording)
    columns = setup.all_columns if layout.bus or distorted or switching else setup.plain_columns
    return Model(setup, units, switching, layout, distorted, columns)


def _units(scenario: ScenarioFields) -> tuple[Unit, ...]:
    tables, initial = {key: getattr(scenario, key) for key in HARDWARE}, scenario.initial
    start = {"p_ref": initial.p_ref, "q_ref": initial.q_ref, "state": initial.state}
    main = _main_unit().model_copy(update=tables | start)
    if not scenario.inverters:
        return (main,)
    inherited = scenario.model_dump(include=HARDWARE, context=IN_PER_UNIT)
    inherited.pop("parameters", None)  # they go with the code, which another may not share
    further = [
        validated(Unit, merged(inherited, x.model_dump(exclude_unset=True)), x.name, IN_PER_UNIT)
        for x in scenario.inverters
    ]
    return main, *(converted(x, x.ratings, f"inverters[{n}].") for n, x in enumerate(further))


@cache
def _main_unit() -> Unit:
    """To copy it is quicker than to construct another."""
    return Unit.model_construct(name=MAIN)


def _setup(scenario: ScenarioFields, units: tuple[Unit, ...]) -> Setup:
    named = [phase for signal in scenario.signals for phase in phases_of(signal)]
    named += [signal for check in scenario.checks for signal in check.signals]
    named += [signal for capture in scenario.captures for signal in capture.channels.values()]
    names, unusual = scenario.unit_names, [name for name in named if name not in SIGNALS]
    known = phasor_signals(names) if unusual else {}
    phasors = {name: known[name] for name in unusual if name in known}
    wanted = {phasors[name].phase_a if name in phasors else name for name in named}
    names_the_bus = not wanted.issubset(column_names(False, []))
    return Setup(
        gains=tuple(map(Gains.of, units)),
        shares=tuple(unit.ratings.power_va / scenario.ratings.power_va for unit in units),
        named_signals=tuple(dict.fromkeys(named)),
        phasor_columns=phasors,
        plain_columns=(*column_names(names_the_bus, names[1:]), *phasors),
        all_columns=(*column_names(True, names[1:]), *phasors),
    )


def _layout(
    scenario: ScenarioFields, units: tuple[Unit, ...], setup: Setup, switching: Mapping[int, Event]
) -> Layout:
    loads = [scenario.load.power, *(x.load.power for x in switching.values() if x.load)]
    switched = any(x.breaker or x.fault for x in switching.values())
    filters = tuple(unit.real_filter for unit in units)
    plain = not (scenario.inverters or any(loads) or switched or scenario.initial.breaker == "open")
    return Layout(
        filters=filters,
        shares=setup.shares,
        bus=not (plain and filters[0].c),
        capacitor=any(load.imag < 0 for load in loads),
    )
