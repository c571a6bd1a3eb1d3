"""The firmware's numbered modes, commands and faults."""

from collections.abc import Collection, Mapping
from enum import IntEnum, IntFlag

from c_kernels._native import lib


class Mode(IntEnum):
    """The supervisor's state. It is the trace's `state` column."""

    STOPPED = lib.DVOC_MODE_STOPPED
    SYNCHRONISING = lib.DVOC_MODE_SYNCHRONISING
    SOFT_START = lib.DVOC_MODE_SOFT_START
    RUNNING = lib.DVOC_MODE_RUNNING
    TRIPPED = lib.DVOC_MODE_TRIPPED


class Command(IntEnum):
    """What the supervisor can be told to do."""

    NONE = lib.DVOC_COMMAND_NONE
    START = lib.DVOC_COMMAND_START
    STOP = lib.DVOC_COMMAND_STOP
    RESET = lib.DVOC_COMMAND_RESET
    SYNCHRONISE = lib.DVOC_COMMAND_SYNCHRONISE
    RESYNCHRONISE = SYNCHRONISE
    ISLAND = lib.DVOC_COMMAND_ISLAND


class Switch(IntFlag):
    """The switches that a controller may command, each a bit of a word."""

    NONE = 0
    PRECHARGE = lib.DVOC_SWITCH_PRECHARGE
    DC = lib.DVOC_SWITCH_DC
    AC = lib.DVOC_SWITCH_AC
    BREAKER = lib.DVOC_SWITCH_BREAKER


class Fault(IntEnum):
    """Why the firmware has tripped. It is the trace's `fault` column."""

    NONE = lib.DVOC_FAULT_NONE
    OVER_CURRENT = lib.DVOC_FAULT_OVER_CURRENT
    AC_OVER_VOLTAGE = lib.DVOC_FAULT_AC_OVER_VOLTAGE
    AC_UNDER_VOLTAGE = lib.DVOC_FAULT_AC_UNDER_VOLTAGE
    DC_OVER_VOLTAGE = lib.DVOC_FAULT_DC_OVER_VOLTAGE
    DC_UNDER_VOLTAGE = lib.DVOC_FAULT_DC_UNDER_VOLTAGE
    OVER_FREQUENCY = lib.DVOC_FAULT_OVER_FREQUENCY
    UNDER_FREQUENCY = lib.DVOC_FAULT_UNDER_FREQUENCY
    INVALID_SAMPLE = lib.DVOC_FAULT_INVALID_SAMPLE
    INVALID_SET_POINT = lib.DVOC_FAULT_INVALID_SET_POINT
    SYNC_TIMEOUT = lib.DVOC_FAULT_SYNC_TIMEOUT
    ARITHMETIC = lib.DVOC_FAULT_ARITHMETIC
    WATCHDOG = lib.DVOC_FAULT_WATCHDOG
    SENSOR = lib.DVOC_FAULT_SENSOR
    CONTACTOR_WELDED = lib.DVOC_FAULT_CONTACTOR_WELDED
    CONTACTOR_DEAD = lib.DVOC_FAULT_CONTACTOR_DEAD
    PRECHARGE_TIMEOUT = lib.DVOC_FAULT_PRECHARGE_TIMEOUT
    ISLAND = lib.DVOC_FAULT_ISLAND


def causes_of(code: int, own: Mapping[str, Collection[int]]) -> tuple[str, ...]:
    """Return the name of each `Fault` that a number stands for.

    `own` has a controller's numbers for some of them. The others keep the firmware's.
    """
    if declared := tuple(name for name, numbers in own.items() if code in numbers):
        return declared
    return tuple(x.name.lower() for x in Fault if x == code != 0 and x.name.lower() not in own)


def describe_fault(code: int, causes: tuple[str, ...] | None = None) -> str:
    """Return a fault's number and name, such as "fault 1 (over current)"."""
    names = " or ".join(causes_of(code, {}) if causes is None else causes).replace("_", " ")
    return f"fault {code} ({names})" if names else f"fault {code}"
