"""The start-up sequence: precharge, and contactors that are welded or dead."""

from dataclasses import replace
from functools import partial

from controller.codes import Switch
from controller.dc_side import DcSide
from controller.start_up import precharge_timeout_s
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import CEASED, Keys, Script, Test

USUAL_PRECHARGE_S = 0.05  # the time constant
LARGEST_STEP = 0.1  # of the source's voltage, across the DC contactor as it closes
NOTICING_S = 0.5  # for a contact that has not followed its coil


def _commanded(declared: Declaration) -> Switch:
    """Return the contactors that the controller works, if its inverter has them."""
    if not declared.product.is_users:
        if declared.inverter.controller.start_up_sequence:
            return ~Switch.BREAKER
        raise NotApplicable("The tuning declares no contactors to work: start_up_sequence.")
    if commanded := declared.product.commands & ~Switch.BREAKER:
        return commanded
    raise NotApplicable("The controller commands no contactor.")


def _typical(declared: Declaration, commanded: Switch) -> Keys:
    """Return those contactors, for a tuning that says nothing of its own."""
    inverter, keys = declared.inverter, Keys()
    if inverter.dc or "ac" in inverter.contactors.model_fields_set or declared.product.is_exported:
        return keys
    if commanded & (Switch.PRECHARGE | Switch.DC):
        ohms = USUAL_PRECHARGE_S / DcSide().farads(inverter.ratings)
        keys["dc"] = {"precharge_ohm": float(f"{ohms:.3g}")}
    return keys | ({"contactors": {"ac": True}} if Switch.AC in commanded else {})


class Sequence(Script):
    """`fitted` are the contactors that the controller works, by their names in a scenario."""

    def __init__(self, declared: Declaration, title: str) -> None:
        commanded = _commanded(declared)
        hardware = _typical(declared, commanded)
        declared = replace(declared, inverter=declared.inverter.changed(**hardware))
        switches = declared.inverter.compiled.setup.switchgear
        self.fitted = [x.signal.removesuffix("_closed") for x in switches if x.kind in commanded]
        if not self.fitted:
            raise NotApplicable(
                "The tuning declares none of its contactors: dc.precharge_ohm or contactors.ac."
            )
        super().__init__(declared, title, p_ref=0.5 * declared.full_power, state="stopped")
        self.keys |= hardware
        self.wait(declared.inverter.controller.calibration_s)

    @property
    def opening_s(self) -> float:
        inverter = self.declared.inverter
        return inverter.controller.stop_time_s + inverter.contactors.open_s + NOTICING_S

    def expect_open(self, label: str, for_s: float, after_s: float = 0.0, but: str = "") -> None:
        for name in (x for x in self.fitted if x != but):
            self.expect(f"{label}: {name} is open", for_s, after_s, signal=f"{name}_closed", max=0)

    def spoil(self, name: str, how: str) -> None:
        self.do(switch=name, switch_fault=how)

    def expect_a_safe_trip(self, label: str, within_s: float, but: str = "") -> None:
        """It trips, and ends with its gates off and every sound contactor open."""
        self.expect_trip(f"{label}: it trips", within_s)
        self.wait(within_s + self.opening_s)
        self.expect_off(f"{label}: the gates are off", 0.1)
        self.expect_open(label, 0.1, but=but)
        self.wait(0.1)


def precharge(declared: Declaration) -> Script:
    script = Sequence(declared, "It precharges, connects, and disconnects")
    declared, inverter = script.declared, script.declared.inverter
    ratings, power = inverter.ratings, script.keys["initial"]["p_ref"]
    script.expect_open("Until it is told", 0.1)
    if {"dc", "ac"} <= {*script.fitted}:  # else the diodes charge it from the grid
        script.expect("The link is empty", 0.1, signal="vdc", max=0.05 * ratings.vdc)
    script.wait(0.1)
    for label in ("The first start", "The second start"):
        if inverter.dc and "dc" in script.fitted and inverter.dc.source != "pv":
            most = LARGEST_STEP * ratings.dc_volts / inverter.dc.ohms(ratings)
            most = max(most / ratings.dc_current_base_a, 1 / ratings.vdc)
            script.expect(f"{label}: no inrush", declared.start_s, signal="idc", max=most)
        script.start(label)
        script.wait(power * declared.ramp_s + 0.5)
        for name in script.fitted:
            wanted = {"max": 0} if name == "precharge" else {"min": 1}
            script.expect(f"{label}: {name}", 0.2, signal=f"{name}_closed", **wanted)
        near = {"min": 0.7 * power, "max": 1.2 * power}
        script.expect(f"{label}: it delivers", 0.2, kind="mean", signal="p", **near)
        script.wait(0.2)
        script.command("stop")
        script.wait(script.opening_s)
        script.expect_open(f"{label}, once stopped", 0.1)
        script.expect(f"{label}: the current has ceased", 0.1, signal="i_mag", max=CEASED)
        script.wait(0.1)
    return script


def welded(declared: Declaration) -> Script:
    """It may notice as it stops, or only as it starts again. Its gates must not come on."""
    script = Sequence(declared, "A welded contactor trips it")
    script.start("At first")
    for name in script.fitted:
        label, again_s = f"With {name} welded", script.opening_s
        within_s = again_s + script.declared.start_s
        script.spoil(name, "welded")
        script.do(0.001, command="stop")
        script.do(again_s, command="start")
        script.expect_off(f"{label}: it does not start", within_s, again_s)
        script.expect_a_safe_trip(label, within_s, but=name)
        script.spoil(name, "none")
        script.wait(script.opening_s)
        script.recover(label)
    return script


def dead(declared: Declaration, running: bool) -> Script:
    title = "A contactor that drops out" if running else "A contactor that does not close"
    script = Sequence(declared, f"{title} trips it")
    inverter = script.declared.inverter
    late_s = script.declared.start_s + precharge_timeout_s(inverter) + NOTICING_S
    for name in (x for x in script.fitted if not (running and x == "precharge")):
        label = f"With {name} dead"
        if running:
            script.start(f"Before {name} drops out")
        script.spoil(name, "dead")
        if not running:
            script.command("start")
        if not running and name != "ac":
            script.expect_off(f"{label}: the gates stay off", late_s)
        script.expect_a_safe_trip(
            label, inverter.contactors.open_s + NOTICING_S if running else late_s
        )
        script.spoil(name, "none")
        script.command("reset")
        script.wait(0.05)
    script.start("With all of them mended")
    return script


TESTS: dict[str, Test] = {
    "precharge": precharge,
    "contactor-welded": welded,
    "contactor-dead": partial(dead, running=False),
    "contactor-drops-out": partial(dead, running=True),
}
