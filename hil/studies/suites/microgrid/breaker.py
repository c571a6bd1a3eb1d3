"""A breaker that the inverter commands. Each run's verdict holds a closing to IEEE 1547."""

from controller.codes import Switch
from hil.studies.suites.declaration import THE_TUNING, Declaration
from hil.studies.suites.microgrid.generators import DROOP, WithGenerator
from hil.studies.suites.microgrid.island import (
    FREQUENCY_BAND,
    LOOK_S,
    POWER_FACTOR_95,
    SUPPLY,
    Island,
)
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Keys, Script, Test

MOVING_S = 0.1  # for the bench's breaker, with its arcs
OUTSIDE_VOLTAGE, OUTSIDE_FREQUENCY = 0.02, 0.002  # beyond the declared window


def _needs_a_breaker(declared: Declaration) -> None:
    if declared.product.is_users:
        if Switch.BREAKER not in declared.product.commands:
            raise NotApplicable("The controller commands no breaker.")
    elif not declared.inverter.controller.resynchronise:
        raise NotApplicable("The tuning declares no breaker that it commands: resynchronise.")


def _keeps_the_island(script: Script, label: str, for_s: float) -> None:
    hz, (low, high) = script.declared.hz, SUPPLY
    script.expect_running(f"{label}: still running", for_s)
    voltage = {"signal": "v_mag", "average_s": 1 / hz, "min": low, "max": high}
    script.expect(f"{label}: the island's voltage", for_s, **voltage)
    band = {"min": hz * (1 - FREQUENCY_BAND), "max": hz * (1 + FREQUENCY_BAND)}
    script.expect(f"{label}: the island's frequency", for_s, signal="frequency_hz", **band)


def _open(script: Script, label: str, breaker: str) -> None:
    script.command("island")
    open_s = script.declared.inverter.controller.stop_time_s + MOVING_S
    script.expect(f"{label}: the breaker is open", open_s + 1, open_s, signal=breaker, max=0)
    _keeps_the_island(script, f"{label}, as it opens", open_s + 1)
    script.wait(open_s + 1)


def _close(script: Script, label: str, breaker: str) -> None:
    """A closing within the standard's limits may still take the current to its limit."""
    script.command("synchronise")
    closed_s = script.declared.inverter.controller.synchronise_time_s + MOVING_S
    _keeps_the_island(script, f"{label}, as it closes", closed_s)
    script.wait(closed_s)
    script.expect(f"{label}: it is closed", LOOK_S, signal=breaker, min=1, source=THE_TUNING)


def _on_the_grid(declared: Declaration, title: str, power: float) -> Island:
    _needs_a_breaker(declared)
    load = 0.5 * declared.full_power * POWER_FACTOR_95
    script = Island(declared, title, load, p_ref=power * declared.full_power, breaker="closed")
    script.keys["grid"] = {"controlled_by": "main"}
    script.expect_in_step()
    return script


def resynchronising(declared: Declaration) -> Script:
    """The island runs slow while the grid is fast and high, and then the other way round."""
    script = _on_the_grid(declared, "It leaves the grid, and comes back in step", 0.1)
    control, full = declared.inverter.controller, declared.full_power
    fast, slow = (1 + 0.6 * (x - 1) for x in _window_hz(declared))
    high = min(1.04, (1 + control.resync_voltage_max) / 2)
    low = max(0.95, (1 + control.resync_voltage_min) / 2)
    for power, voltage, frequency, angle_deg in ((0.1, high, fast, 170.0), (0.8, low, slow, 50.0)):
        label = f"To {voltage:.3g} pu and {declared.spelt('frequency', frequency)}"
        _open(script, label, "source.closed")
        grid = {"grid_voltage": voltage, "grid_frequency_hz": frequency * declared.hz}
        script.do(**grid, grid_angle_deg=angle_deg, p_ref=power * full, ramp_s=0.1)
        script.wait(0.5)
        _close(script, label, "source.closed")
        script.do(grid_voltage=1.0, grid_frequency_hz=declared.hz, ramp_s=0.5)
        script.wait(3)
        near = {"min": power * full - 0.1, "max": power * full + 0.1}
        script.expect(f"{label}: P is back", LOOK_S, kind="mean", signal="p", **near)
        script.wait(LOOK_S)
    return script


def _window_hz(declared: Declaration) -> tuple[float, float]:
    control = declared.inverter.controller
    return (
        declared.nearest_level("frequency", "over", control.resync_frequency_max, 0.002),
        declared.nearest_level("frequency", "under", control.resync_frequency_min, 0.002),
    )


def abnormal_far_side(declared: Declaration) -> Script:
    """At last the far side is sound, and the run's verdict waits until the breaker has closed."""
    script = _on_the_grid(declared, "It does not close on a dead or an abnormal grid", 0.5)
    control, hz = declared.inverter.controller, declared.hz
    low, high = control.resync_voltage_min, control.resync_voltage_max
    slow, fast = control.resync_frequency_min, control.resync_frequency_max
    voltages = (0.0, low - OUTSIDE_VOLTAGE, high + OUTSIDE_VOLTAGE)
    frequencies = (hz * (slow - OUTSIDE_FREQUENCY), hz * (fast + OUTSIDE_FREQUENCY))
    sides: dict[str, Keys] = {f"At {x:.3g} pu": {"grid_voltage": x} for x in voltages}
    sides["With one phase low"] = {"grid_voltage_b": 2 * (low - 2 * OUTSIDE_VOLTAGE) - 1}
    sides |= {f"At {x:.4g} Hz": {"grid_frequency_hz": x} for x in frequencies}
    sound = {"grid_voltage": 1.0, "grid_voltage_b": 1.0, "grid_frequency_hz": hz}
    _open(script, "At first", "source.closed")
    for label, side in sides.items():
        script.do(**sound | side)
        script.wait(LOOK_S)
        script.command("synchronise")
        stays = {"signal": "source.closed", "max": 0, "source": THE_TUNING}
        script.expect(f"{label}: the breaker stays open", control.synchronise_time_s, **stays)
        _keeps_the_island(script, label, control.synchronise_time_s)
        script.wait(control.synchronise_time_s)
        script.command("island")
        script.wait(LOOK_S)
    script.do(**sound)
    script.wait(LOOK_S)
    script.command("synchronise")
    script.wait(LOOK_S)
    return script


def generator_return(declared: Declaration) -> Script:
    """Once it is alone, the set idles above nominal frequency, by its droop."""
    _needs_a_breaker(declared)
    idle, load = min(0.1, (_window_hz(declared)[0] - 1) / 2 / DROOP), 0.6 * declared.full_power
    title = "It leaves a diesel set under load, and comes back in step"
    script = WithGenerator(declared, title, idle, controlled_by="main")
    script.change(load, p_ref=load / 4)
    script.expect_sharing("At first")
    _open(script, "Without the set", "tie.closed")
    _close(script, "Back", "tie.closed")
    script.expect_sharing("Back")
    return script


TESTS: dict[str, Test] = {
    "resynchronise": resynchronising,
    "resynchronise-abnormal": abnormal_far_side,
    "resynchronise-generator": generator_return,
}
