"""From a site's keys to its elements in per unit, and to the networks that a run goes through."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from controller.hardware import Ratings
from hil.scenarios.events import Event
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.site_rules import check_devices, check_site, clock_of_buses
from hil.scenarios.units import Unit
from plant import machine_settings, site_settings
from plant.devices.core import LEAST_MAGNETISING, Core
from plant.devices.generator import Generator
from plant.devices.loads import PowerLoad, Rectifier
from plant.devices.motor import Motor, motor_of
from plant.devices.port import Device
from plant.elements.fault import Fault
from plant.elements.line import Line
from plant.elements.load import Load
from plant.elements.resonant_load import ResonantLoad
from plant.elements.transformer import Transformer, Winding
from plant.netlist import PHASES, Element, Matrix, phases_of
from plant.network import Network
from plant.site import Place, Site, one_bus

AnyLoad = Load | ResonantLoad | PowerLoad | Rectifier


def site_of(scenario: ScenarioFields, units: Sequence[Unit]) -> Site:
    if not scenario.has_site:
        return one_bus(len(units))
    check_site(scenario, units)
    buses = tuple(scenario.voltages)
    hours, listed = clock_of_buses(scenario, buses), {x.name for x in scenario.buses}
    shifts = {bus: math.remainder(-hours[bus] * math.pi / 6, math.tau) for bus in buses}
    places = []
    for unit in units:
        bus = unit.bus or scenario.bus
        turns = scenario.voltages[bus] / unit.ratings.voltage_v if bus in listed else 1.0
        places.append(Place(bus, turns, shifts[bus]))
    shunts: list[Generator | Motor | AnyLoad] = [
        *(
            Generator(x, scenario.ratings_at(x.bus), _breaker_of(scenario, x))
            for x in scenario.generators
        ),
        *(motor_of(x, scenario.ratings_at(x.bus)) for x in scenario.motors),
        *(load for x in scenario.loads for load in _loads(scenario, x)),
    ]
    devices: list[Device] = [x for x in shunts if not isinstance(x, Load | ResonantLoad)]
    devices += [_core(scenario, x, x.saturation) for x in scenario.transformers if x.saturation]
    check_devices(scenario, devices)
    # In this order they become states. The loads' currents give most of the others.
    elements: list[Element] = [*shunts]
    elements += [_line(scenario.ratings_at(x.to), x) for x in scenario.lines]
    elements += [_transformer(scenario, x) for x in scenario.transformers]
    links = tuple(x.ends for x in (*scenario.lines, *scenario.transformers))
    breakers = tuple((x.name, x.ends) for x in scenario.breakers)
    unbalanced = any(not set(PHASES) <= set(x.phases) for x in scenario.loads)
    unbalanced |= not all(x.is_balanced for x in scenario.lines)
    parts = tuple(elements), links, breakers, unbalanced, tuple(devices), tuple(shifts.values())
    return Site(tuple(places), scenario.grid_bus, buses, *parts)


def _breaker_of(
    scenario: ScenarioFields, generator: machine_settings.Generator
) -> tuple[int, str] | None:
    for number, breaker in enumerate(scenario.breakers, 1):
        if breaker.name == generator.breaker:
            return number, next(bus for bus in breaker.ends if bus != generator.bus)
    return None


def _loads(scenario: ScenarioFields, given: site_settings.Consumer) -> list[AnyLoad]:
    """A rectifier to ground is a bridge for each of its phases."""
    nodes = phases_of(given.bus, "".join(x for x in PHASES if x in given.phases))
    power, per_s = (
        complex(given.p_w, given.q_var) / scenario.ratings.power_va,
        scenario.ratings.omega_base,
    )
    load = Load(given.name, nodes, power, "g" in given.phases)
    if given.kind == "resonant":
        return [ResonantLoad(load, given.quality_factor)]
    if given.kind == "power" and power:
        return [PowerLoad(load, given.bus, given.response_s * per_s)]
    if given.kind != "rectifier":
        return [load]
    each = [load._replace(nodes=(x,), power=power / len(nodes)) for x in nodes]
    parts = given.bus, given.choke, given.smoothing_s * per_s
    return [Rectifier(x, *parts) for x in (each if load.grounded else [load])]


def _magnetising(given: site_settings.Transformer) -> float:
    return max(given.magnetising, LEAST_MAGNETISING) if given.saturation else given.magnetising


def _core(
    scenario: ScenarioFields, given: site_settings.Transformer, curve: site_settings.Saturation
) -> Core:
    share, air_core = given.power_va / scenario.ratings.power_va, curve.air_core or 2 * given.x
    l = 1 / _magnetising(given)
    return Core(given.name, given.to, share, l, air_core, curve.knee, curve.residuals)


def _line(ratings: Ratings, line: site_settings.Cable) -> Line:
    def per_unit(key: str) -> Matrix:
        return tuple(map(tuple, (line.matrix(key) / ratings.bases.of(key)).tolist()))

    start, end = (phases_of(bus, line.phases) for bus in line.ends)
    r, l, c = map(per_unit, ("r_ohm", "l_h", "c_f"))
    return Line(line.name, start, end, r, l, c, (line.series_c_f or 0) / ratings.bases.f)


def _transformer(scenario: ScenarioFields, given: site_settings.Transformer) -> Transformer:
    start, end, clock = given.group
    windings = []
    for bus, kind, side in zip(given.ends, (start, end), ("from", "to"), strict=True):
        ohm = getattr(given, f"{side}_neutral_ohm") or 0.0
        neutral = ohm / scenario.ratings_at(bus).impedance_base_ohm if "n" in kind else None
        tap = given.tap if side == "from" else 1.0
        windings.append(Winding(phases_of(bus), kind[0], neutral, tap))
    share = given.power_va / scenario.ratings.power_va
    impedance = complex(given.r, given.x) / share
    core = complex(given.iron_loss, _magnetising(given)) * share
    return Transformer(
        given.name, windings[0], windings[1], clock, impedance, core, bool(given.saturation)
    )


def schedule_of(
    scenario: ScenarioFields, events: Mapping[int, Event]
) -> tuple[tuple[Network, ...], tuple[int, ...]]:
    """Return the networks of a run, and the sample at which each but the first takes over."""
    closed = [scenario.initial.breaker == "closed", *(x.closed for x in scenario.breakers)]
    breakers = tuple(PHASES * x for x in closed)
    networks = [Network(scenario.line.impedance, scenario.load.power, breakers)]
    if not events:
        return tuple(networks), ()
    begins: dict[int, list[tuple[int, Event]]] = {}
    ends: dict[int, int] = {}
    for n, event in events.items():
        begins.setdefault(scenario.sample_at(event.time_s), []).append((n, event))
        if event.fault:
            ends[n] = scenario.sample_at(event.time_s + event.fault.clear_s)
    samples = sorted(x for x in {*begins, *ends.values()} if x < scenario.sample_count)
    faults: dict[int, Fault] = {}
    for sample in samples:
        network, faults = networks[-1], {n: x for n, x in faults.items() if ends[n] > sample}
        for n, event in begins.get(sample, ()):
            network = network._replace(**_changes(scenario, event, network))
            if event.fault:
                faults[n] = _fault(scenario, event, faults)
        networks.append(network._replace(faults=tuple(faults.values())))
    return tuple(networks), tuple(samples)


def _changes(scenario: ScenarioFields, event: Event, network: Network) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if event.line:
        changes["line"] = event.line.impedance
    if event.load:
        changes["load"] = event.load.power
    if demand := event.demand:
        power = complex(demand.p_w, demand.q_var) / scenario.ratings.power_va
        changes["demands"] = tuple(sorted((dict(network.demands) | {demand.load: power}).items()))
    if event.breaker or event.open or event.close:
        wanted = {event.open: "", event.close: PHASES}
        own = zip(scenario.breakers, network.breakers[1:], strict=True)
        grid = PHASES * (event.breaker == "closed") if event.breaker else network.breakers[0]
        changes["breakers"] = (grid, *(wanted.get(x.name, phases) for x, phases in own))
    return changes


def _fault(scenario: ScenarioFields, event: Event, others: Mapping[int, Fault]) -> Fault:
    """A fault that comes again has the same name, and so the same matrices."""
    assert event.fault
    bus, phases = event.fault.bus or scenario.bus, "".join(sorted(event.fault.phases))
    name, taken = f"[{phases} at {bus}]", {x.name for x in others.values()}
    while name in taken:
        name += "'"
    return Fault(name, bus, phases.removesuffix("g"), "g" in phases, event.fault.r)
