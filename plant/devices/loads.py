"""Loads of constant power, and rectifiers. Each is in per unit of its own apparent power."""

from functools import lru_cache
from typing import NamedTuple

from c_kernels._native import ffi, lib
from controller.configure import Fields, vector
from plant.devices.model import model_of
from plant.devices.port import PHASORS, Port, each_phase
from plant.elements.load import Load
from plant.netlist import GROUND, PHASES, Netlist, between

CHOKE_R_OVER_X = 0.25


class PowerLoad(NamedTuple):
    """`load` is its impedance at nominal voltage, and `response` its lag in per-unit time."""

    load: Load
    bus: str
    response: float

    @property
    def name(self) -> str:
        return self.load.name

    def stamp(self, netlist: Netlist) -> None:
        self.load.stamp(netlist, driven=True)

    @property
    def port(self) -> Port:
        return _port_of(self.load, f"{self.name}.i", False)._replace(idle=0.0)

    @property
    def model(self) -> Fields:
        z = self.load.power / abs(self.load.power)
        parts = {"r": z.real, "l": max(z.imag, 0), "per_c": max(-z.imag, 0)}
        return model_of("power_load", **parts, t_response=self.response, power=vector(z))


class Rectifier(NamedTuple):
    """One diode bridge, on the nodes of a `load`. `l` and `c` are those of `device_rectifier`."""

    load: Load
    bus: str
    l: float
    c: float

    @property
    def name(self) -> str:
        return self.load.name

    def stamp(self, netlist: Netlist) -> None:
        l = self.l * abs(self.load.impedance)
        wiring = between(self.load.nodes, GROUND if self.load.grounded else f"{self.name}.star")
        netlist.add(self.port.branch, wiring, l=l, r=CHOKE_R_OVER_X * l, driven=True)

    @property
    def port(self) -> Port:
        phase = f"_{self.load.nodes[0][-1]}" * self.load.grounded
        return _port_of(self.load, f"{self.name}.i{phase}", True)

    @property
    def distortion(self) -> float:
        """About the RMS of its current's vector, but for the positive sequence. It is in the
        netlist's per unit."""
        return abs(self.load.power) * (0.5 if self.port.channels > 1 else 2.0)

    @property
    def model(self) -> Fields:
        return model_of("rectifier", **_fitted(self.l, self.c, self.port.channels))


@lru_cache(maxsize=64)
def _fitted(l: float, c: float, channels: int) -> Fields:
    own = ffi.new("device_rectifier *", {"r": CHOKE_R_OVER_X * l, "l": l, "c": c})
    lib.device_rectifier_fit(own, channels)
    return {name: getattr(own, name) for name in dir(own)}


def _port_of(load: Load, branch: str, held: bool) -> Port:
    """Under balanced voltages of 1 pu, each channel has 1 pu."""
    phasors = tuple(PHASORS[PHASES.index(node[-1])] for node in load.nodes)
    port = Port(branch, abs(load.impedance), each_phase(len(phasors)), phasors, held)
    if load.grounded:
        return port
    if len(phasors) == len(PHASES):
        return port if held else Port(branch, port.impedance)
    half = (phasors[0] - phasors[1]) / 2
    return port._replace(axes=((abs(half),), (-abs(half),)), pattern=(half / abs(half),))
