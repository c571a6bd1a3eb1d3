"""How long a run takes before time 0, so that what its first state leaves out can settle."""

import math

from hil.scenarios.scenario import Scenario
from hil.simulation.analysis.linear import Linear, variable
from hil.simulation.systems.power_stage import halved

TIME_CONSTANTS = 10
LONGEST_S = 20.0
IDLE_S = 1.0


def first_sample(scenario: Scenario, run_in_s: float) -> int:
    """A switching period begins there, and at time 0."""
    samples, period = scenario.sample_at(run_in_s), math.lcm(*scenario.compiled.setup.parts)
    period *= 2 if samples and halved(scenario) else 1
    return -samples // period * period


def settling_time_s(scenario: Scenario, linear: Linear) -> float:
    """Return how long a stable loop takes from beside its fixed point."""
    # The network begins in its steady state, however slowly it would get there by itself.
    idle = set(linear.passive if linear.growth_rate > -1 else ())
    if not any(unit.sensors.has_offsets for unit in scenario.units):
        # The DC suppression is slow, and has no work.
        idle |= {x for x in linear.states if variable(x).endswith("dc_suppression_v")}
    decay = -(linear.growth_rate_without(idle) if idle else linear.growth_rate)
    return min(TIME_CONSTANTS / decay, LONGEST_S)


def idle_time_s(scenario: Scenario) -> float:
    """Return how long a network settles while no inverter runs.

    A dead island has nothing to settle, so its controllers are powered up at time 0.
    """
    site = scenario.layout.site
    on_the_grid = 0 in scenario.compiled.networks[0].islands(site)
    return IDLE_S if on_the_grid or site.generators or site.rectifiers else 0.0
