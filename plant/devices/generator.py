"""A synchronous generator. See `device_generator.h`."""

from typing import NamedTuple

from controller.configure import Fields
from controller.hardware import Ratings
from plant import machine_settings
from plant.devices.model import model_of
from plant.devices.port import Port
from plant.netlist import GROUND, Netlist, between, phases_of

FRICTION = 0.1  # the power with which an engine brakes, when it has no fuel
GAIN_PER_H = 12.0  # the governor's loop then crosses over at 6 rad/s


class Generator(NamedTuple):
    """`network` is the netlist's per unit at its bus."""

    given: machine_settings.Generator
    network: Ratings
    breaker: tuple[int, str] | None = None  # as a `Port` has it

    @property
    def name(self) -> str:
        return self.given.name

    @property
    def bus(self) -> str:
        return self.given.bus

    @property
    def share(self) -> float:
        """Its own 1 pu of power, over the netlist's."""
        return self.given.power_va / self.network.power_va

    def stamp(self, netlist: Netlist) -> None:
        given, star = self.given, f"{self.name}.star"
        r, l = given.r_s / self.share, given.x_subtransient / self.share
        netlist.add(self.port.branch, between(phases_of(self.bus), star), r=r, l=l, driven=True)
        if given.neutral_ohm is not None:
            neutral = given.neutral_ohm / self.network.impedance_base_ohm
            netlist.add(f"{self.name}.i_n", between((star,), GROUND), r=neutral)

    @property
    def port(self) -> Port:
        return Port(f"{self.name}.i", 1 / self.share, breaker=self.breaker)

    @property
    def model(self) -> Fields:
        given, per_s = self.given, self.network.omega_base
        return model_of(
            "generator",
            r=given.r_s,
            x_d=given.x_d,
            x_q=given.x_q,
            x_1=given.x_transient,
            x_2=given.x_subtransient,
            x_l=given.x_subtransient / 2,
            t_1=given.transient_s * per_s,
            t_2=given.subtransient_s * per_s,
            t_q=given.subtransient_q_s * per_s,
            inertia=2 * given.h_s * per_s,
            p_ref=given.p_ref_w / given.power_va,
            droop=given.droop,
            gain=given.governor_gain or min(GAIN_PER_H * given.h_s, 1 / given.droop),
            t_reset=given.governor_reset_s * per_s,
            t_engine=given.engine_s * per_s,
            p_min=-FRICTION,
            p_max=given.p_max,
            v_ref=given.voltage,
            field_ref=self._field_at_its_set_points(),
            voltage_gain=given.voltage_gain,
            t_exciter=given.exciter_s * per_s,
            field_max=given.field_max,
        )

    def _field_at_its_set_points(self) -> float:
        given = self.given
        i = complex(given.p_ref_w, -given.q_ref_var) / (given.power_va * given.voltage)
        on_q = given.voltage + complex(given.r_s, given.x_q) * i
        return abs(on_q) + (given.x_d - given.x_q) * (on_q * i.conjugate()).imag / abs(on_q)
