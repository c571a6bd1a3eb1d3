"""Whether the hardware can reach and sense a level. If it cannot, a trip there protects nothing."""

from hil.scenarios.scenario import Scenario
from hil.studies.suites.declaration import Declaration, Side, TimedTrip
from hil.studies.suites.not_run import NoProtection
from plant.sensors import highest_reading

LOWEST_VOLTAGE = 0.03  # an inverter's own current holds its terminals above this in a fault
FREQUENCY_REACH = 0.45  # of the nominal frequency: no source of the bench goes much further
LONGEST_S = 7200.0
MOST_DC_SHARE, MOST_CURRENT_SHARE = 2, 5  # of the rated DC voltage, and of the current limit
LEAST_LIVE_VOLTAGE = 0.5


def _beyond_the_sensors(inverter: Scenario, channel: str, level: float) -> str | None:
    highest = highest_reading(inverter.sensors, inverter.ratings.vdc, channel)
    if level < highest:
        return None
    if channel == "vdc":
        return f"its sensor reads at most {highest * inverter.ratings.voltage_base_v:.4g} V"
    return f"its sensors read at most {highest:.3g} pu"


def current_level(declared: Declaration) -> float:
    """Return the level of the trip on over-current."""
    inverter = declared.inverter
    f, level = inverter.filter, inverter.protection.current_max
    bridge = inverter.ratings.dc_volts / declared.dc_needed_v(1)
    most = (bridge + 1) / abs(complex(f.r_i + f.r_g, f.l_i + f.l_g))
    why = _beyond_the_sensors(inverter, "i_a", level)
    if level > MOST_CURRENT_SHARE * max(inverter.controller.i_max, 1):
        why = f"the bench takes no bridge to survive {MOST_CURRENT_SHARE} times its current limit"
    if level >= most:
        why = f"even against the grid's voltage the bridge drives only {most:.3g} pu"
    if why:
        raise NoProtection(f"protection.current_max = {level:.4g} pu", why)
    return level


def dc_level_v(declared: Declaration, side: Side) -> float:
    """Return the level of the trip on the DC voltage."""
    (low, high), inverter = declared.dc_band_v, declared.inverter
    if side == "under":
        if low < (least := declared.dc_needed_v(LEAST_LIVE_VOLTAGE)):
            why = f"any live bus charges the DC link to {least:.4g} V through the diodes"
            raise NoProtection(f"protection.dc_voltage_min_v = {low:.4g} V", why)
        return low
    beyond = _beyond_the_sensors(inverter, "vdc", high / inverter.ratings.voltage_base_v)
    if high > MOST_DC_SHARE * inverter.ratings.dc_volts:
        beyond = "the bench takes no bridge to survive twice its rated DC voltage"
    if beyond:
        raise NoProtection(f"protection.dc_voltage_max_v = {high:.4g} V", beyond)
    return high


def out_of_reach(declared: Declaration, trip: TimedTrip) -> NoProtection | None:
    """Return what stands against a timed trip, if anything does."""
    why, highest = None, declared.dc_band_v[1] / declared.dc_needed_v(1)
    if trip.latest_s > LONGEST_S:
        why = f"no test waits for over {LONGEST_S:g} s"
    elif trip.signal == "frequency":
        if abs(trip.level - 1) > FREQUENCY_REACH:
            why = f"no frequency is measured over {FREQUENCY_REACH:.0%} from the nominal one"
    elif trip.level < LOWEST_VOLTAGE:
        why = "the inverter's own current holds its terminals above that"
    elif trip.level > min(highest, 2):
        why = f"the diodes conduct above {highest:.3g} pu, even at the highest DC voltage"
        why = why if trip.level > highest else "no source of the bench gives over 2 pu"
    else:
        why = _beyond_the_sensors(declared.inverter, "e_a", trip.level)
    return NoProtection(f"A trip {declared.describe(trip)}", why) if why else None


def within_reach(declared: Declaration, trips: list[TimedTrip]) -> list[TimedTrip]:
    return [trip for trip in trips if not out_of_reach(declared, trip)]
