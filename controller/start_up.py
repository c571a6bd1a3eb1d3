"""Which contactors the firmware works, and how long its start-up sequence takes."""

from controller.codes import Switch
from controller.settings import Inverter

MATCHING_S = 0.05  # in which the filter's voltage rises to 1 pu
LEAST_TIME_CONSTANT_S = 0.005
TIME_CONSTANTS = 6  # after which an empty link counts as charged


def worked_contactors(inverter: Inverter) -> Switch:
    """Return those that the hardware has, if the option is on."""
    fitted = Switch.AC if inverter.contactors.ac else Switch.NONE
    if inverter.dc and inverter.dc.precharge_ohm:
        fitted |= Switch.PRECHARGE | Switch.DC
    return fitted if inverter.controller.start_up_sequence else Switch.NONE


def time_constant_s(inverter: Inverter) -> float:
    """Return that of the link, through the precharge resistor."""
    if not (dc := inverter.dc):
        return 0.0
    ohms = (dc.precharge_ohm or 0) + dc.ohms(inverter.ratings)
    return max(ohms * dc.farads(inverter.ratings), LEAST_TIME_CONSTANT_S)


def precharge_s(inverter: Inverter) -> float:
    """Return how long an empty link takes to count as charged, at the most."""
    dc, ratings = inverter.dc, inverter.ratings
    if not (dc and dc.precharge_ohm):
        return 0.0
    amperes = dc.discharge_max_a or ratings.power_va / ratings.dc_volts
    at_the_limit_s = dc.farads(ratings) * ratings.dc_volts / amperes
    return TIME_CONSTANTS * time_constant_s(inverter) + at_the_limit_s


def precharge_timeout_s(inverter: Inverter) -> float:
    """Return `controller.precharge_timeout_s`, or its default."""
    return inverter.controller.precharge_timeout_s or 2 * precharge_s(inverter) + 0.1


def sequence_s(inverter: Inverter) -> float:
    """Return by how much the contactors may delay the state "running", if none has failed."""
    worked, times = worked_contactors(inverter), inverter.contactors
    delay_s = times.open_s if worked else 0.0  # after a stop, they must first have opened
    if Switch.DC in worked:
        delay_s += 2 * times.close_s + precharge_s(inverter) + times.open_s
    if Switch.AC in worked:
        delay_s += MATCHING_S + inverter.controller.sync_time_s + times.close_s
    return delay_s
