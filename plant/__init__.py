"""The plants: the circuit behind the inverter, its discretisation, and its sensors."""

from plant.settings import Bridge, FilterError, Line, Sensor, Sensors

__all__ = ["Bridge", "FilterError", "Line", "Sensor", "Sensors"]
