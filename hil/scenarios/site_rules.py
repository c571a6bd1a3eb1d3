"""What a site's buses and elements must obey together. Each error names its element."""

import math
from collections.abc import Iterator, Mapping, Sequence

from controller.si import ratings_may_change
from controller.table import key_error, nearest
from hil.core.errors import InputError
from hil.core.signals import MAIN
from hil.scenarios.fields import FEW_INVERTERS, ScenarioFields
from hil.scenarios.site_fields import ARRAYS
from hil.scenarios.units import Unit
from plant.devices.motor import Motor as InductionMotor
from plant.devices.port import Device
from plant.machine_settings import Generator, Motor
from plant.netlist import PHASES
from plant.settings import ShuntFault
from plant.site import MAIN_BUS
from plant.site_settings import Cable, Demand, Named, Transformer, TwoEnded

MAX_DENSE_BUSES, MAX_CONDUCTORS = 250, 4500  # of the full and the switched plant
SAME_VOLTAGE, FITS_THE_BUS = 1e-3, 0.2  # shares by which two voltages may differ


def entries(scenario: ScenarioFields, *arrays: str) -> Iterator[tuple[str, Named]]:
    """Yield each entry, after the words that name it in a message."""
    for key in arrays:
        for n, entry in enumerate(getattr(scenario, key)):
            yield f"{key}[{n}] ({entry.name})", entry


def _branches(scenario: ScenarioFields) -> Iterator[tuple[str, TwoEnded]]:
    for where, branch in entries(scenario, "lines", "breakers", "transformers"):
        assert isinstance(branch, TwoEnded)
        yield where, branch


def _machines(scenario: ScenarioFields) -> Iterator[tuple[str, Motor | Generator]]:
    for where, machine in entries(scenario, "motors", "generators"):
        assert isinstance(machine, Motor | Generator)
        yield where, machine


def check_site(scenario: ScenarioFields, units: Sequence[Unit]) -> None:
    _check_frequency(scenario)
    _check_names(scenario)
    scenario.voltage_at(scenario.bus, "bus")
    scenario.voltage_at(scenario.grid_bus, "grid.bus")
    for where, branch in _branches(scenario):
        _check_ends(scenario, where, branch)
    for n, load in enumerate(scenario.loads):
        scenario.voltage_at(load.bus, f"loads[{n}] ({load.name}): bus")
    phases, listed = _phases_of_buses(scenario), {x.name for x in scenario.buses}
    for where, machine in _machines(scenario):
        scenario.voltage_at(machine.bus, f"{where}: bus")
        _check_three_phases(phases, machine.bus, f"{where}: bus", "A machine")
        at_its_bus = [x.name for x in scenario.breakers if machine.bus in x.ends]
        if isinstance(machine, Generator) and machine.breaker not in (None, *at_its_bus):
            advice = nearest(str(machine.breaker), at_its_bus) if at_its_bus else "Add one."
            raise key_error(
                f"{where}: breaker",
                f"is {machine.breaker!r}, which is no breaker at its bus. {advice}",
            )
    for n, unit in enumerate(units):
        where = f"inverters[{n - 1}] ({unit.name}): bus" if n else "bus"
        scenario.voltage_at(bus := unit.bus or scenario.bus, where)
        _check_three_phases(phases, bus, where, "An inverter")
        if bus in listed:
            _check_voltage(scenario, unit, bus, where)
    _check_feeding(scenario)


def check_devices(scenario: ScenarioFields, devices: Sequence[Device]) -> None:
    """A rotor swings against its leakage, and the samples must follow that."""
    for n, motor in enumerate(x for x in devices if isinstance(x, InductionMotor)):
        lacking = scenario.plant_step**2 / (motor.circuit.inertia * motor.circuit.l) / 0.2**2
        if lacking > 1 and not ratings_may_change():
            raise key_error(
                f"motors[{n}] ({motor.name}): inertia_kg_m2",
                f"is too small for this sample rate, by a factor of {lacking:.2g}. Check it, and "
                "the leakage inductances.",
            )


def _check_frequency(scenario: ScenarioFields) -> None:
    site, rated = scenario.grid.nominal_frequency_hz, scenario.ratings.frequency_hz
    if site not in (None, rated) and not ratings_may_change():
        raise key_error(
            "ratings.frequency_hz",
            f"is {rated:g}, but the site is built for {site:g} Hz, by its "
            f"grid.nominal_frequency_hz. Give the inverter frequency_hz = {site:g} in [ratings].",
        )


def _check_names(scenario: ScenarioFields) -> None:
    taken = dict.fromkeys(scenario.unit_names, "an inverter")
    taken["controller"] = "the controller's own signals"
    for n, (where, entry) in enumerate(entries(scenario, *ARRAYS)):
        if n < len(scenario.buses) and entry.name == MAIN and taken[MAIN] == "an inverter":
            del taken[MAIN]  # the first inverter's bus may have that inverter's name
        if entry.name in taken:
            raise key_error(
                where, f"has the same name as {taken[entry.name]}. Give each a name of its own."
            )
        taken[entry.name] = where


def _check_ends(scenario: ScenarioFields, where: str, branch: TwoEnded) -> None:
    start, end = branch.ends
    volts = scenario.voltage_at(start, f"{where}: from"), scenario.voltage_at(end, f"{where}: to")
    if start == end:
        raise key_error(where, f"has {start} at both ends. Change from or to.")
    differ = not math.isclose(*volts, rel_tol=SAME_VOLTAGE)
    if differ and not isinstance(branch, Transformer) and not ratings_may_change():
        raise key_error(
            where,
            f"joins {start} at {volts[0]:g} V and {end} at {volts[1]:g} V. Only a transformer can "
            "join two voltages: correct a voltage_v, or put one between them.",
        )


def _phases_of_buses(scenario: ScenarioFields) -> dict[str, set[str]]:
    """Return the phases that branches bring to each bus that has any."""
    phases: dict[str, set[str]] = {}
    for _, branch in _branches(scenario):
        for bus in branch.ends:
            phases.setdefault(bus, set()).update(
                branch.phases if isinstance(branch, Cable) else PHASES
            )
    return phases


def check_fault(scenario: ScenarioFields, fault: ShuntFault, where: str) -> None:
    """A fault on a phase that is not there would do nothing, and the run would pass."""
    bus = fault.bus or scenario.bus
    for phase in fault.phases.replace("g", ""):
        if _feeders(scenario).isdisjoint(_reached(scenario, {bus}, phase)):
            raise key_error(
                f"{where}.fault.phases",
                f"has phase {phase}, which no line brings to {bus}. Change the phases or the bus.",
            )


def _feeders(scenario: ScenarioFields) -> set[str]:
    inverters = (x.bus or scenario.bus for x in scenario.inverters)
    return {scenario.grid_bus, scenario.bus, *inverters, *(x.bus for x in scenario.generators)}


def _check_three_phases(of_buses: dict[str, set[str]], bus: str, where: str, what: str) -> None:
    if len(phases := of_buses.get(bus, set(PHASES))) < len(PHASES):
        raise key_error(
            where,
            f"is {bus}, which the lines give only phase {' and '.join(sorted(phases))}. {what} "
            "needs three. Move it to another bus.",
        )


def _check_voltage(scenario: ScenarioFields, unit: Unit, bus: str, where: str) -> None:
    volts, rated = scenario.voltages[bus], unit.ratings.voltage_v
    if abs(rated / volts - 1) > FITS_THE_BUS and not ratings_may_change():
        raise key_error(
            where,
            f"is {bus}, at {volts:g} V, but the inverter's ratings.voltage_v is {rated:g}. Correct "
            "that, or give the inverter a bus of its own behind a transformer.",
        )


def refuse_a_large_site(scenario: ScenarioFields) -> None:
    """The matrices of the full and the switched plant are dense."""
    if not (scenario.inverters or scenario.has_site):
        return
    count = 9 * (len(scenario.inverters) + 1) + 12 * len(scenario.transformers)
    count += sum(len(x.phases) * (3 if x.matrix("c_f").any() else 1) for x in scenario.lines)
    count += 3 * len(scenario.breakers) + sum(len(x.phases.strip("g")) for x in scenario.loads)
    count += 6 * (len(scenario.motors) + len(scenario.generators))
    for what, size, most in (
        ("inverters", len(scenario.unit_names), FEW_INVERTERS),
        ("buses", len(scenario.buses), MAX_DENSE_BUSES),
        ("conductors", count, MAX_CONDUCTORS),
    ):
        if size > most:
            raise InputError(
                f"{scenario.name}: it has {size} {what}, past the limit of {most} for the full and "
                "the switched plant. Use --plant reduced if it is balanced. Else leave out the "
                "capacitance of short cables, or lump loads and inverters together."
            )


def _check_feeding(scenario: ScenarioFields) -> None:
    """With every breaker closed, the source or an inverter must reach each phase that is used."""
    fed = {phase: _reached(scenario, _feeders(scenario), phase) for phase in PHASES}
    for where, bus in entries(scenario, "buses"):
        if not any(bus.name in buses for buses in fed.values()):
            raise key_error(
                where,
                "is fed by nothing: no line, transformer or breaker leads to it from the grid, "
                "an inverter or a generator. Connect it, or remove it.",
            )
    for n, load in enumerate(scenario.loads):
        if dead := [x for x in load.phases if x != "g" and load.bus not in fed[x]]:
            raise key_error(
                f"loads[{n}] ({load.name})",
                f"is on phase {dead[0]}, which no line brings to {load.bus}. Change its phases.",
            )
    alone = scenario.grid_bus not in _reached(scenario, {MAIN_BUS}, "")
    if alone and scenario.bus == MAIN_BUS and "bus" not in scenario.model_fields_set:
        advice = nearest("", [x.name for x in scenario.buses[:20]])
        raise key_error(
            "bus", f"is missing, so the first inverter is on no bus of the site. {advice}"
        )


def _reached(scenario: ScenarioFields, first: set[str], phase: str) -> set[str]:
    links = [x for _, x in _branches(scenario) if not isinstance(x, Cable) or phase in x.phases]
    reached, waiting, neighbours = set(first), list(first), _neighbours(links)
    while waiting:
        found = {bus for bus, _, _ in neighbours.get(waiting.pop(), ())} - reached
        reached |= found
        waiting += found
    return reached


def _neighbours(branches: Sequence[TwoEnded]) -> dict[str, list[tuple[str, int, TwoEnded]]]:
    """Return what each bus is joined to, by which branch, and how many hours later that is."""
    neighbours: dict[str, list[tuple[str, int, TwoEnded]]] = {}
    for branch in branches:
        (start, end), hours = branch.ends, branch.group[2] if isinstance(branch, Transformer) else 0
        neighbours.setdefault(start, []).append((end, hours, branch))
        neighbours.setdefault(end, []).append((start, -hours, branch))
    return neighbours


def clock_of_buses(scenario: ScenarioFields, buses: Sequence[str]) -> Mapping[str, int]:
    """Return by how many times 30° each bus lags the source. Every path must give the same."""
    neighbours = _neighbours([branch for _, branch in _branches(scenario)])
    hours: dict[str, int] = {}
    passed: dict[str, frozenset[Transformer]] = {}
    for first in (scenario.grid_bus, *buses):
        waiting = [] if first in hours else [first]
        hours.setdefault(first, 0)
        passed.setdefault(first, frozenset())
        for bus in waiting:
            for other, later, branch in neighbours.get(bus, ()):
                way = passed[bus] | ({branch} if isinstance(branch, Transformer) else set())
                if other not in hours:
                    hours[other], passed[other] = (hours[bus] + later) % 12, way
                    waiting.append(other)
                elif gap := (hours[bus] + later - hours[other]) % 12:
                    raise _out_of_phase(way ^ passed[other], other, 30 * min(gap, 12 - gap))
    return hours


def _out_of_phase(transformers: frozenset[Transformer], bus: str, degrees: int) -> Exception:
    named = " and ".join(sorted(f"{x.name} ({x.vector_group})" for x in transformers))
    return key_error(
        "transformers",
        f"{named} lie on parallel paths to {bus} that are {degrees}° apart, which is a short "
        "circuit. Give both paths the same clock number, or remove one.",
    )


def check_demand(scenario: ScenarioFields, demand: Demand | None, where: str) -> None:
    if demand is None:
        return
    kinds, where = {x.name: x.kind for x in scenario.loads}, f"{where}.demand"
    if (kind := kinds.get(demand.load)) is None:
        advice = nearest(demand.load, list(kinds)) if kinds else "For [load], use the key load."
        raise key_error(f"{where}.load", f"is {demand.load!r}, which is no load. {advice}")
    if kind not in ("impedance", "resonant"):
        raise key_error(
            f"{where}.load",
            f'is {demand.load}, and a load of the kind "{kind}" cannot change. Put it behind a '
            "breaker, or change another load beside it.",
        )
    if kind == "resonant" and not demand.p_w:
        raise key_error(f"{where}.p_w", "must be above 0 for a resonant load.")
