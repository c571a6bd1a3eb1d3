"""The start-up of a controller whose steady state the bench cannot compute: its run-in."""

from controller.codes import Mode
from hil.core.signals import of_inverter
from hil.results.checks.findings import trip_finding
from hil.results.checks.results import Transition
from hil.results.findings import Finding
from hil.results.soundness.conduct import transition
from hil.simulation.stepping.monitor import Monitor
from hil.simulation.stepping.windows import Seen, Window
from hil.simulation.systems.system import System

WATCHED_S = 0.2
CALM, RESTLESS = 0.01, 0.2  # swings of the power at the end of a run-in


def start_up_windows(system: System) -> dict[str, list[Window]]:
    """Return the state and the power at the end of the run-in, for controllers that need one."""
    if not system.black_box:
        return {}
    end = range(-system.scenario.sample_at(WATCHED_S), 0)
    return {
        unit.name: [Window(of_inverter(unit.name, signal), end) for signal in ("state", "p", "q")]
        for unit in system.scenario.units
        if unit.state == "running"
    }


def start_up_trips(system: System, monitor: Monitor) -> list[Transition]:
    """Return each inverter's first trip in the run-in. Its time is below 0."""
    starting, units = start_up_windows(system), system.scenario.units
    return [
        transition(system, n, trip)
        for n, (unit, monitored) in enumerate(zip(units, monitor.units, strict=True))
        if unit.name in starting and (trip := monitored.run_in_trip).mode == Mode.TRIPPED
    ]


def judge_start_up(
    system: System, monitor: Monitor, seen: dict[Window, Seen]
) -> tuple[list[Finding], list[str]]:
    """Return why it has failed, and notes."""
    scenario, found, notes = system.scenario, list[Finding](), list[str]()
    trips = {trip.inverter: trip for trip in start_up_trips(system, monitor)}
    # Distortion, unbalance and sensor errors make the power swing in a steady state too.
    clean = not (scenario.distorted or scenario.layout.site.unbalanced)
    clean &= all(unit.sensors.ideal for unit in scenario.units)
    for name, windows in start_up_windows(system).items():
        state, p, q = (seen[window] for window in windows)
        swing = max(p.high - p.low, q.high - q.low)
        if trip := trips.get(name):
            run_in_s = scenario.sample_at(scenario.run_in_s) / scenario.plant_rate_hz
            after = f"{round(trip.time_s + run_in_s, 9):g} s after its start command, "
            found.append(trip_finding(trip, after))
        elif not state.whole:
            continue
        elif not state.low == state.high == Mode.RUNNING:
            found.append(
                Finding(kind="not_running", inverter=name, time_s=0, value=scenario.run_in_s)
            )
        elif swing > CALM:
            restless = Finding(kind="not_settled", inverter=name, time_s=0, value=swing)
            if swing > RESTLESS and clean:
                found.append(restless)
            else:
                notes.append(restless.describe())
    return found, notes
