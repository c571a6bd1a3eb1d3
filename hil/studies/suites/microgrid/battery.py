"""A DC source at its current limits, which move as a battery's management moves them."""

from functools import partial
from typing import NamedTuple

from controller.dc_side import DcSide
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.microgrid.generators import WithGenerator
from hil.studies.suites.microgrid.island import LOOK_S
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Keys, Script, Test

USUAL_LIMIT = 1.2  # of the current at rated power, where the tuning declares none
USED = 0.8  # it may back off, but must use this share of what the source can give or take
SETTLE_S, DERATING_S = 1.5, 0.5


class Source(NamedTuple):
    """The keys of `[dc]` that a test adds, and its limit in one direction as a rated power."""

    keys: Keys
    limit: float


def source_of(declared: Declaration, sign: int) -> Source:
    """`sign` is 1 for discharging. A tuning with no `[dc]` gets a typical battery."""
    dc, ratings = declared.inverter.dc or DcSide(), declared.inverter.ratings
    if declared.product.is_exported and not declared.inverter.dc:
        raise NotApplicable("The tuning declares no [dc], so its export has no settings for one.")
    rated_a = ratings.power_va / ratings.dc_volts
    if sign < 0 and not dc.takes_current:
        return Source({}, 0.0)
    key = "discharge_max_a" if sign > 0 else "charge_max_a"
    if dc.source == "pv":
        volts, watts = dc.maximum_power_point(ratings)
        return Source({}, watts / volts / rated_a)
    if (amperes := getattr(dc, key)) is not None:
        return Source({}, amperes / rated_a)
    return Source({key: float(f"{USUAL_LIMIT * rated_a:.6g}")}, USUAL_LIMIT)


def _expect_a_sound_link(script: Script, label: str, for_s: float) -> None:
    """A trip level that is wide open does not make a collapse right."""
    declared, ratings = script.declared, script.declared.inverter.ratings
    low, high = declared.dc_band_v
    low, high = max(low, declared.dc_needed_v(0.95)), min(high, 1.25 * ratings.dc_volts)
    band = {"min": low / ratings.voltage_base_v, "max": high / ratings.voltage_base_v}
    script.expect_running(f"{label}: still running", for_s)
    script.expect(f"{label}: the link's voltage", for_s, signal="vdc", **band)


def _expect_current(script: Script, label: str, power: float, after_s: float) -> None:
    """Expect the source to give or take most of the current that this power has at its rating."""
    least = {"min" if power > 0 else "max": USED * power / script.declared.inverter.ratings.vdc}
    _expect_a_sound_link(script, label, after_s + LOOK_S)
    if power:
        name = f"{label}: the source's current"
        script.expect(name, after_s + LOOK_S, after_s, kind="mean", signal="idc", **least)


def at_the_limit(declared: Declaration, sign: int) -> Script:
    """The controller is told nothing of the limit that moves."""
    source, full = source_of(declared, sign), declared.full_power
    limit = min(0.5 * full, source.limit / 2)
    share, word = limit / source.limit if limit else 1.0, "give" if sign > 0 else "take"
    script = Script(declared, f"A DC source that can {word} only {limit:.2g} pu", 10)
    script.keys["dc"] = source.keys
    script.expect_in_step()

    def hold(label: str, power: float, for_s: float = SETTLE_S) -> None:
        _expect_current(script, label, sign * power, for_s)
        script.wait(for_s + LOOK_S)

    script.do(dc_availability=share)
    script.do(p_ref=sign * full, ramp_s=0.2)
    hold("The set point asks for more", limit)
    script.do(dc_availability=1.0, ramp_s=DERATING_S)
    hold("The limit is lifted", min(full, source.limit))
    script.do(dc_availability=share, ramp_s=DERATING_S)
    hold("The limit falls under load", limit)
    script.do(p_ref=sign * limit / 2, ramp_s=0.2)
    hold("Below the limit", limit / 2)
    wanted = 1 - sign * 0.6 * full * declared.inverter.controller.kappa_1
    frequency = declared.nearest_level("frequency", "under" if sign > 0 else "over", wanted, 0.002)
    asked = limit / 2 + abs(frequency - 1) / declared.inverter.controller.kappa_1
    script.do(grid_frequency_hz=frequency * declared.hz, ramp_s=1.0)
    hold("The droop asks for more", min(asked, limit))
    script.do(grid_frequency_hz=declared.hz, ramp_s=1.0)
    hold("The frequency is back", limit / 2, 2.0)
    return script


def in_an_island(declared: Declaration) -> Script:
    """Its droop would take over half of the step. It must leave the rest to the diesel set."""
    source, full = source_of(declared, 1), declared.full_power
    limit = min(0.15 * full, source.limit / 2)
    title = f"With only {limit:.2g} pu from its DC source, it leaves a load to a diesel set"
    script = WithGenerator(declared, title, 0.3 * full)
    script.keys["dc"] = source.keys
    script.do(dc_availability=limit / source.limit if limit else 1.0)
    script.wait(LOOK_S)
    script.change(0.8 * full)
    _expect_current(script, "With the load", limit, 2.0)
    script.expect_to_recover("The island", 2.0)
    return script


TESTS: dict[str, Test] = {
    "battery-discharging": partial(at_the_limit, sign=1),
    "battery-charging": partial(at_the_limit, sign=-1),
    "battery-island": in_an_island,
}
