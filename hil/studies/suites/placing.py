"""Putting a test at a site. The site may make a stimulus harsher, but not weaker unnoticed."""

import math
import re
from dataclasses import replace
from typing import Any

from controller.si import IN_PER_UNIT
from hil.core.errors import InputError
from hil.scenarios.checks import UNITS, Check
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs, Timeline
from hil.studies.suites.not_run import NotAtTheSite
from hil.studies.suites.site import ABNORMAL, Site
from hil.studies.suites.site_refusals import (
    has_an_island,
    is_grounded,
    refuse_what_the_site_rules_out,
    voltages_of,
)
from plant.settings import Load, ShuntFault

NEAR_ENOUGH = 0.035  # how much of a sag or a swell the terminals may lack
STRAYING = 0.04  # a source so far from 1 pu may keep other inverters from running
SMALL_STEP = 0.12
WITHOUT_GROUND = {"a": "ab", "b": "bc", "c": "ca"}
ITS_OWN_GRID = re.compile(r"at SCR [\d.]+( and X/R [\d.]+)?|on a weak grid")


def needs_to_be_alone(test: Scenario, site: Site) -> bool:
    """Other inverters would keep a dead bus live, or rightly trip on what is meant for this one."""
    events, own = test.events, site.scenario.initial.grid_voltage
    voltages = [
        x for x in voltages_of(test) if not math.isclose(x * site.source, own, rel_tol=1e-6)
    ]
    near = STRAYING if test.initial.state == "stopped" else ABNORMAL
    return any(
        (
            test.initial.breaker == "open" or any(x.breaker == "closed" for x in events),
            any(abs(x - 1) >= near for x in voltages) and not _has_small_steps(test),
            any(x.kind == "trip" for x in test.checks) and any(x.grid_frequency_hz for x in events),
            any(x.grid_angle_deg is not None and x.ramp_s for x in events),
        )
    )


def _has_small_steps(test: Scenario) -> bool:
    """On a weak grid even those reach an abnormal voltage, but their size is set for that grid."""
    timed = any(check.kind == "response_time" for check in test.checks)
    return timed and all(abs(x - 1) < SMALL_STEP for x in voltages_of(test))


def placed(test: Scenario, site: Site) -> Scenario:
    """Return the test with the site in place of its line, or raise NotAtTheSite."""
    refuse_what_the_site_rules_out(test, site)
    notes = ["The site's other inverters are disconnected in this test."] * site.left_out
    first, *sources = _sources(test, site, notes)
    events = []
    for event, source in zip(test.events, sources, strict=True):
        keys = event.model_dump(exclude_unset=True, context=IN_PER_UNIT)
        keys |= {} if source is None else {"grid_voltage": source}
        keys |= {"load": _load(event.load, test, site)} if event.load else {}
        keys |= {"fault": _fault(event.fault, test, site, notes)} if event.fault else {}
        events.append(keys)
    keys = site.keys | {
        "name": ITS_OWN_GRID.sub("at the site", test.name),
        "load": _load(test.load, test, site),
        "inverters": [*test.inverters, *site.scenario.inverters],
        "initial": {"grid_voltage": first},
        "events": events,
        "checks": [
            _in_the_bus_per_unit(_past_the_opening(x, test), site.turns) for x in test.checks
        ],
    }
    try:
        scenario = test.changed(**keys)
    except InputError as error:
        raise NotAtTheSite(str(error)) from None
    if has_an_island(test) and site.load:
        notes.append(f"The site itself takes {site.load.real:.2g} pu of the island's power.")
    if Timeline(test).moves_the_grid and (test.profiles or test.grid.recording):
        notes.append("The recording or the profile plays at the source, as it is.")
    files = (*test._origin.files, *site.scenario._origin.files[-1:])
    scenario._origin = replace(test._origin, files=files, notes=tuple(dict.fromkeys(notes)))
    return scenario


def _fault(fault: ShuntFault, test: Scenario, site: Site, notes: list[str]) -> dict[str, Any]:
    """Its resistance keeps its ratio to the grid's impedance, and so leaves the same voltage."""
    phases, r = fault.phases, fault.r
    if test.initial.breaker == "closed":
        r *= site.fault_impedances[0] / abs(test.line.impedance)
    if len(phases) == 2 and "g" in phases and not is_grounded(site):
        phases = WITHOUT_GROUND[phases.strip("g")]
        notes.append("The bus is not well grounded, so each fault of one phase is one of two.")
    r = min(max(float(f"{r / site.turns**2:.4g}"), 1e-5), 100)
    return {"phases": phases, "r": r, "clear_s": fault.clear_s}


def _past_the_opening(check: Check, test: Scenario) -> Check:
    """A mean draws out the notch of a breaker's opening, which would then count as a swing."""
    opens = any(x.breaker == "open" and x.time_s == check.from_s for x in test.events)
    if check.kind != "damping" or not (opens and check.average_s):
        return check
    return check.model_copy(update={"from_s": check.from_s + 2 * check.average_s})


def _in_the_bus_per_unit(check: Check, turns: float) -> Check:
    """The bus's nominal voltage may differ from the inverter's rated one."""
    if not (check.signal or "").startswith("v_"):
        return check
    keys = ("low", "high", "band", *(() if check.kind in UNITS else ("min", "max")))
    return check.model_copy(
        update={x: getattr(check, x) / turns for x in keys if getattr(check, x)}
    )


def _load(load: Load, test: Scenario, site: Site) -> Load:
    """In an island, the site's loads count towards the test's."""
    p, q = load.p, load.q
    if has_an_island(test):
        p, q = max(p - site.load.real, 0), min(max(q - site.load.imag, min(q, 0)), max(q, 0))
    power = complex(p, q) * site.turns**2 + site.scenario.load.power
    return Load(p=round(power.real, 3), q=round(power.imag, 3))


def _sources(test: Scenario, site: Site, notes: list[str]) -> list[float | None]:
    """Return the source's voltage at first, and at each event that sets it."""
    states = _inputs_after_each_event(test)
    given = [test.initial.grid_voltage, *(event.grid_voltage for event in test.events)]
    small_steps = _has_small_steps(test)
    sources: list[float | None] = []
    known: dict[Inputs, float] = {}
    for voltage, inputs in zip(given, states, strict=True):
        if voltage is None or inputs is None or small_steps or abs(voltage - 1) < ABNORMAL:
            sources.append(voltage and round(voltage * site.source, 7))
            continue
        if inputs not in known:
            known[inputs] = _source_for(test, site, inputs)
        sources.append(known[inputs])
    if any(abs(x - inputs.grid_voltage * site.source) > 1e-3 for inputs, x in known.items()):
        notes.append("The source is set so that the terminals see the test's sags and swells.")
    return sources


def _inputs_after_each_event(test: Scenario) -> list[Inputs | None]:
    """The first are those at time 0. None stands where the inverter's current plays no part.

    That is where it is stopped, waits for the bus, or meets the source across an open breaker.
    """
    first, running = Timeline(test).initial, test.initial.state == "running"
    waits = not running and any((x.signal, x.max) == ("gates", 0) for x in test.checks)
    if waits or test.initial.breaker == "open":
        return [None] * (1 + len(test.events))
    now = first._replace(running=tuple(sorted({0, *first.running})))
    at_first, closed = first if running else None, True
    by_time: dict[float, Inputs | None] = {}
    for event in sorted(test.events, key=lambda x: x.time_s):
        if not event.inverter:
            running = {"stop": False, "start": True}.get(event.command or "", running)
            now = _with_set_points(now, event)
        if event.grid_voltage is not None:
            now = now._replace(grid_voltage=event.grid_voltage)
        by_time[event.time_s] = now if running and closed and not event.breaker else None
        closed = event.breaker == "closed" if event.breaker else closed
    return [at_first, *(by_time[event.time_s] for event in test.events)]


def _with_set_points(inputs: Inputs, event: Event) -> Inputs:
    main, *others = inputs.units
    p = main.s_ref.real if event.p_ref is None else event.p_ref
    q = main.s_ref.imag if event.q_ref is None else event.q_ref
    return inputs._replace(units=(main._replace(s_ref=complex(p, q)), *others))


def _source_for(test: Scenario, site: Site, inputs: Inputs) -> float:
    source, wanted, reached = site.standing_for(test, inputs)
    if abs(wanted - 1) - abs(reached - 1) > NEAR_ENOUGH:
        raise NotAtTheSite(
            f"It takes the terminals to {wanted:.2g} pu, and the source can take them only to "
            f"{reached:.2g} pu."
        )
    return round(source, 7)
