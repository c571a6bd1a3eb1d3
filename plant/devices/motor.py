"""An induction motor. See `device_motor.h`."""

from typing import NamedTuple

from controller.configure import Fields
from controller.hardware import Ratings
from plant import machine_settings
from plant.devices.model import model_of
from plant.devices.port import Port
from plant.netlist import Netlist, between, phases_of

# In per unit of the shaft's power. It starts with six times its rated current.
TYPICAL = dict(zip(machine_settings.CIRCUIT_KEYS, (0.025, 0.025, 0.06, 0.06, 2.4), strict=True))
TYPICAL_H_S = 0.25


class Circuit(NamedTuple):
    """The kernel's `device_motor`."""

    r: float
    l: float
    r_rotor: float
    l_rotor: float
    inertia: float
    torque: float
    exponent: float


class Motor(NamedTuple):
    """`share` is its own 1 pu of power, over the netlist's."""

    name: str
    bus: str
    share: float
    circuit: Circuit

    def stamp(self, netlist: Netlist) -> None:
        r, l = self.circuit.r / self.share, self.circuit.l / self.share
        wiring = between(phases_of(self.bus), f"{self.name}.star")
        netlist.add(self.port.branch, wiring, r=r, l=l, driven=True)

    @property
    def port(self) -> Port:
        return Port(f"{self.name}.i", 1 / self.share, idle=0.95)

    @property
    def model(self) -> Fields:
        return model_of("motor", **self.circuit._asdict())


def motor_of(given: machine_settings.Motor, network: Ratings) -> Motor:
    """`network` is the netlist's per unit at its bus."""
    power = given.power_w or network.power_va
    bases = network.model_copy(update={"power_va": power}).bases
    r_s, r_r, l_ls, l_lr, l_m = (
        typical if getattr(given, key) is None else getattr(given, key) / bases.of(key)
        for key, typical in TYPICAL.items()
    )
    coupling, speed = l_m / (l_m + l_lr), given.synchronous_rad_s(network.frequency_hz)
    h_s = given.inertia_kg_m2 * speed**2 / (2 * power) if given.inertia_kg_m2 else TYPICAL_H_S
    circuit = Circuit(
        r=r_s + coupling**2 * r_r,
        l=l_ls + coupling * l_lr,
        r_rotor=coupling**2 * r_r,
        l_rotor=coupling * l_m,
        inertia=2 * h_s * network.omega_base,
        torque=given.load or given.torque_nm * speed / power,
        exponent=given.torque_exponent,
    )
    return Motor(given.name, given.bus, power / network.power_va, circuit)
