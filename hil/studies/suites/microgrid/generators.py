"""An island with a diesel set of the inverter's own rating."""

from typing import Any

from hil.core.errors import NoSteadyStateError
from hil.scenarios.timeline import Timeline
from hil.simulation.analysis.steady import steady_state
from hil.studies.suites.declaration import THE_TUNING, Declaration
from hil.studies.suites.declared.regulation import STEP_TOLERANCE, TOLERANCE
from hil.studies.suites.microgrid.island import LOOK_S, POWER_FACTOR_95, Island, load_keys
from hil.studies.suites.not_run import CannotRun
from hil.studies.suites.script import Script, Test

DROOP = 0.05
SHARED_S = 3.0  # six integral times of its governor
IN_STEP_S = 8.0  # for its synchroniser


class WithGenerator(Island):
    """At first the set carries the whole load at nominal frequency, so any controller may join."""

    def __init__(self, declared: Declaration, title: str, load: float, **breaker: Any) -> None:
        super().__init__(declared, title, load * POWER_FACTOR_95, p_ref=0.0)
        bus = self.add_breaker("tie", **breaker)
        own = {"power_va": self.watts(1), "p_ref_w": self.watts(load), "droop": DROOP}
        self.add("generators", "diesel", {"bus": bus, **own})
        self._load, self._p_ref = load, 0.0
        self.expect_in_step()

    def change(self, load: float | None = None, p_ref: float | None = None) -> None:
        """Step the load, or the inverter's set point, or both."""
        if load is not None:
            self.do(load=load_keys(load * POWER_FACTOR_95))
            self._load = load
        if p_ref is not None:
            self.do(p_ref=p_ref)
            self._p_ref = p_ref

    def expect_sharing(self, label: str, after_s: float = SHARED_S) -> None:
        """Expect the power at which the declared law and the set's droop come to rest."""
        initial = self.keys["initial"] | {"p_ref": self._p_ref}
        keys = self.keys | {"load": load_keys(self._load * POWER_FACTOR_95), "initial": initial}
        held = self.declared.inverter.changed(**keys)
        try:
            rest = steady_state(held, Timeline(held).initial)
        except NoSteadyStateError:
            raise CannotRun("The declared law has no steady state beside the set.") from None
        power = (rest.e * rest.ig.conjugate()).real
        tolerance = TOLERANCE + STEP_TOLERANCE * abs(power - self._p_ref)
        limits = {"min": power - tolerance, "max": power + tolerance, "source": THE_TUNING}
        name = f"{label}: its share"
        self.expect(name, after_s + LOOK_S, after_s, kind="mean", signal="p", **limits)
        self.expect_to_recover(label, after_s)


def sharing(declared: Declaration) -> Script:
    full = declared.full_power
    script = WithGenerator(declared, "It shares steps of the load with a diesel set", 0.5 * full)
    for load in (1.1 * full, 0.1 * full):
        script.change(load)
        script.expect_sharing(f"With {load:.2g} pu")
    return script


def loss(declared: Declaration) -> Script:
    """The set's own synchroniser brings it back into step, and an operator closes its breaker."""
    load, power = 0.5 * declared.full_power, -0.3 * declared.full_power
    title = f"It charges from a diesel set, loses it beside a load of {load:.2g} pu, and regains it"
    script = WithGenerator(declared, title, load)
    script.keys["generators"][0]["breaker"] = "tie"
    script.change(p_ref=power)
    script.wait(1.5)
    carried = {"kind": "mean", "signal": "diesel.p", "min": load}
    script.expect("The set carries the load", LOOK_S, **carried)
    script.wait(LOOK_S)
    script.do(open="tie")
    script.expect_to_hold_in("As it is lost", 0.5)
    script.expect("It takes the load", 0.5, 0.05, kind="mean", signal="p", min=0.8 * load)
    script.expect_to_recover("Alone", 0.3)
    script.change(p_ref=load / 2)
    script.expect_to_recover("With a new set point", IN_STEP_S)
    script.do(close="tie")
    script.expect_sharing("With the set back")
    return script


TESTS: dict[str, Test] = {"generator-sharing": sharing, "generator-loss": loss}
