"""The one test that leaves a site's source as it is. Every other one sets the inverter's bus."""

from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared.causes import SHORT_S
from hil.studies.suites.script import Script, Test


def own_voltage(declared: Declaration) -> Script:
    """Taps, loads and its own current may take the bus out of its window, or past a trip level."""
    assert declared.site
    own = declared.site.scenario.initial.grid_voltage
    title = f"It starts and runs at full power each way, with the site's source at {own:g} pu"
    script = Script(declared, title, state="stopped", grid_voltage=own / declared.site.source)
    script.command("start")
    script.wait(declared.start_s + declared.ramp_s)
    stages = (x.latest_s for x in declared.trips if x.signal == "voltage" and x.latest_s <= SHORT_S)
    hold_s = max(stages, default=0) + 2
    for power in (declared.full_power, -declared.full_power):
        script.do(p_ref=power, ramp_s=0.5)
        script.expect_running(f"At P = {power:.2g} pu: it runs", hold_s)
        script.wait(hold_s)
    return script


TESTS: dict[str, Test] = {"site-voltage": own_voltage}
