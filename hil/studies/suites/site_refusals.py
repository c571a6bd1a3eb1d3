"""Which tests cannot be judged at a site, because it would hide what they are to show."""

import math
from collections.abc import Collection
from fnmatch import fnmatch

from hil.scenarios.scenario import Scenario
from hil.scenarios.site_fields import ARRAYS
from hil.studies.suites.not_run import NotAtTheSite
from hil.studies.suites.site import ABNORMAL, Site
from plant.settings import ShuntFault

# The SCR for which each ending of a name stands.
STRENGTHS = {"-weak": 2.5, "-medium": 6.0, "-strong": 20.0, "": 20.0}
# The least and the greatest SCR at which a test shows what it is for, and why.
NEEDS = {
    "firmware/current-limit*": (10, math.inf, "a sag does not hold it at its current limit"),
    "firmware/voltage-droop*": (15, math.inf, "the grid hides an error of the droop"),
    "power-quality/synchronisation": (0, 4, "the terminals do not show how far it was off"),
    "grid-forming/phase-jump": (1.5, 4.5, "its limits do not hold, for they are set for SCR 3"),
    "grid-forming/voltage-steps-*": (0, 50, "its limits do not hold, for they end at SCR 20"),
    "faults/jumps-60-each-phase": (0, 50, "a phase stays over 1.2 pu, where it may rightly trip"),
}
# These time the rise of Q. On a resistive grid a step moves P too, and Q then waits for the droop.
OF_Q_ALONE, LEAST_X_OVER_R = "grid-forming/voltage-steps-*", 3
# These try buses that are only 1% from the edges of the window for entering service.
OF_THE_WINDOW = [f"power-quality/enter-service-{x}" for x in ("window", "delay", "in-time", "ramp")]
OF_THE_WINDOW += ["firmware/start-low-or-high"]
MOST_UNBALANCE = 0.005
FAR_SIDE_ROOM = 0.04  # between the voltages that a test closes on, and the usual window
STIFF = 0.015  # behind a line of less, a test takes the terminals to be at the source's voltage
TRIP_MARGIN = 0.02  # between a trip level and the voltages that are tried
MOST_ZERO_SEQUENCE = 6  # over the positive one. A fault to ground then has 3/8 of its usual dip
MOST_FURTHER_LOAD, USABLE = 0.1, 0.9  # in a black start; and the share of an island's ratings
BALANCED = 0.02  # of an island whose frequency is to stay where it was


def refuse_other_strengths(name: str, names: Collection[str], site: Site) -> None:
    """Of one test on several grids, only that with the grid most like the site's is run."""
    stem = next(name.removesuffix(x) for x in STRENGTHS if name.endswith(x))
    family = {stem + ending: scr for ending, scr in STRENGTHS.items() if stem + ending in names}
    nearest = min(family, key=lambda x: abs(math.log(family[x] / site.scr)))
    if name != nearest:
        raise NotAtTheSite(f"At SCR {site.scr:.3g}, {nearest.partition('/')[2]} takes its place.")


def refuse_unfit_grid(name: str, site: Site) -> None:
    for pattern, (least, most, why) in NEEDS.items():
        if fnmatch(name, pattern) and not least <= site.scr <= most:
            raise NotAtTheSite(f"At SCR {site.scr:.3g} {why}.")
    if fnmatch(name, OF_Q_ALONE) and site.x_over_r < LEAST_X_OVER_R:
        raise NotAtTheSite(f"Its limits are for an inductive grid, and X/R is {site.x_over_r:.2g}.")
    if name == "microgrid/resynchronise-abnormal":
        raise NotAtTheSite("It needs the far side of the grid's breaker at exact voltages.")
    if name == "microgrid/resynchronise" and abs(site.source - 1) > FAR_SIDE_ROOM:
        raise NotAtTheSite(f"Its source of {site.source:.3g} pu is near the window for closing.")
    if name in OF_THE_WINDOW and site.unbalance > MOST_UNBALANCE:
        raise NotAtTheSite(
            f"An unbalance of {site.unbalance:.1%} blurs the edges of the window for entering."
        )


def voltages_of(test: Scenario) -> list[float]:
    return [
        test.initial.grid_voltage,
        *(x.grid_voltage for x in test.events if x.grid_voltage is not None),
    ]


def has_an_island(test: Scenario) -> bool:
    told = any(x.command == "island" for x in test.events)
    return told or "open" in (test.initial.breaker, *(x.breaker for x in test.events))


def refuse_what_the_site_rules_out(test: Scenario, site: Site) -> None:
    if test.has_site:
        raise NotAtTheSite("It has a site of its own.")
    if any(event.line for event in test.events):
        raise NotAtTheSite("It changes the strength of the grid, and the site has its own.")
    keys = site.keys
    taken = {x.name for key in (*ARRAYS, "inverters") for x in keys[key]}
    if same := taken & {unit.name for unit in test.inverters}:
        raise NotAtTheSite(f"It adds an inverter, whose name {same.pop()} the site has too.")
    faults = [event.fault for event in test.events if event.fault]
    trips = [check.fault for check in test.checks if check.kind == "trip"]
    on_voltage = any(
        str(x).startswith("ac_") if x else max(voltages_of(test)) > 1 + ABNORMAL for x in trips
    )
    if abs(test.line.impedance) < STIFF and (faults or on_voltage):
        raise NotAtTheSite("It needs a stiff source, to set the terminals' voltage exactly.")
    held = test.controller.i_max * (abs(site.impedance) - abs(test.line.impedance))
    if on_voltage and held > TRIP_MARGIN:
        raise NotAtTheSite(
            f"At SCR {site.scr:.3g} its own current decides on which side of a trip level it is."
        )
    if faults and all(_needs_ground(x) for x in faults) and not is_grounded(site):
        raise NotAtTheSite("The bus is not grounded well enough for a fault to ground to show.")
    if has_an_island(test) and site.scenario.generators:
        raise NotAtTheSite("Its island is the inverters' alone, and the site has a generator.")
    if has_an_island(test):
        _refuse_a_heavy_island(test, site)


def _refuse_a_heavy_island(test: Scenario, site: Site) -> None:
    load, own = site.load, test.load.power
    current = abs(complex(max(load.real, own.real), max(load.imag, own.imag)))
    current += site.unbalance * site.scr
    ratings = sum(test.layout.shares) + sum(site.scenario.layout.shares[1:])
    most = max(USABLE * ratings, abs(own) + MOST_FURTHER_LOAD)
    if test.initial.breaker == "open":
        most = abs(own) + MOST_FURTHER_LOAD
    elif any((x.signal, x.kind) == ("frequency_hz", "range") for x in test.checks):
        current, most = load.real, own.real + BALANCED
    if current > most:
        raise NotAtTheSite(
            f"With the site's loads its island would take {current:.2g} pu, and it has room for "
            f"{most:.2g} pu."
        )


def _needs_ground(fault: ShuntFault) -> bool:
    return "g" in fault.phases and len(fault.phases) < len("abcg")


def is_grounded(site: Site) -> bool:
    positive, zero = site.fault_impedances
    return zero <= MOST_ZERO_SEQUENCE * positive
