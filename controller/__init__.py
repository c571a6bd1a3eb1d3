"""The dVOC controller: its settings, its gain design, and the C firmware."""

from controller.codes import Command, Fault, Mode, Switch
from controller.firmware import Firmware, Output
from controller.hardware import Filter, Ratings
from controller.settings import Inverter, Protection, Settings

__all__ = [
    "Command",
    "Fault",
    "Filter",
    "Firmware",
    "Inverter",
    "Mode",
    "Output",
    "Protection",
    "Ratings",
    "Settings",
    "Switch",
]
