"""Run the plant in real time, and change it while it runs."""

import time

import hil

scenario = hil.demo_scenario().changed(duration_s=60, events=[], checks=[])
with hil.Live(scenario) as live:
    live.set(p_ref=0.8)
    time.sleep(0.3)
    print(f"P is {live.latest()['p']:.3f} pu")

    live.set(grid_voltage=0.5)
    time.sleep(0.15)
    live.set(grid_voltage=1.0)
    time.sleep(0.3)
    print(f"The current peaked at {live.recent(1.0)['i_mag'].max():.2f} pu")
    print(f"{live.timing.missed} of {live.timing.steps} deadlines were missed")
