"""The keys of a site's motors and generators."""

import math
from typing import Self

from pydantic import Field, model_validator

from controller.table import Word, key_error
from plant.site_settings import Named

CIRCUIT_KEYS = ("r_s_ohm", "r_r_ohm", "l_ls_h", "l_lr_h", "l_m_h")


class Motor(Named):
    """An induction motor with its load. Give its circuit for one phase of a star, or `power_w`.

    Its signals are in per unit of `power_w`, or else of the first inverter's power.
    """

    bus: Word
    """The bus that it is on."""
    power_w: float | None = Field(default=None, ge=1, le=1e9)
    """Its rated power at the shaft. Each value that is left out is then a typical one."""
    poles: int = Field(default=4, ge=2, le=100, multiple_of=2)
    """Its poles, which are twice its pairs of poles (count)."""
    r_s_ohm: float | None = Field(default=None, ge=0, le=1e5)
    """The stator's resistance."""
    r_r_ohm: float | None = Field(default=None, gt=0, le=1e5)
    """The rotor's resistance, referred to the stator."""
    l_ls_h: float | None = Field(default=None, gt=0, le=1e3)
    """The stator's leakage inductance."""
    l_lr_h: float | None = Field(default=None, ge=0, le=1e3)
    """The rotor's leakage inductance."""
    l_m_h: float | None = Field(default=None, gt=0, le=1e4)
    """The magnetising inductance."""
    inertia_kg_m2: float | None = Field(default=None, gt=0, le=1e9)
    """The inertia of the rotor and the load together."""
    torque_nm: float = Field(default=0.0, ge=0, le=1e9)
    """The load's torque at synchronous speed. It opposes the motion."""
    load: float = Field(default=0.0, ge=0, le=10)
    """In place of `torque_nm`, the load's power at synchronous speed over `power_w` (ratio)."""
    torque_exponent: float = Field(default=0.0, ge=0, le=4)
    """The power of the speed with which that torque rises: 2 for a fan or a pump (ratio)."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        missing = [key for key in (*CIRCUIT_KEYS, "inertia_kg_m2") if getattr(self, key) is None]
        if missing and not self.power_w:
            raise key_error(missing[0], "is missing. Give it, or give power_w for a typical value.")
        if self.load and (self.torque_nm or not self.power_w):
            raise key_error(
                "load", "needs power_w, and no torque_nm beside it. Keep one of the two."
            )
        return self

    def synchronous_rad_s(self, frequency_hz: float) -> float:
        """Return the speed of the shaft at no slip.

        Args:
            frequency_hz: The frequency of its supply.
        """
        return 2 * math.tau * frequency_hz / self.poles


class Generator(Named):
    """A synchronous generator with a governor and a voltage regulator: by default, a diesel set.

    Its reactances and its signals are in per unit of `power_va` and of its bus's voltage.
    """

    bus: Word
    """The bus that it is on."""
    power_va: float = Field(ge=1, le=1e10)
    """Its rated power."""
    p_ref_w: float = Field(default=0.0, ge=0, le=1e10)
    """The power that it gives at nominal frequency."""
    q_ref_var: float = Field(default=0.0, ge=-1e10, le=1e10)
    """The reactive power that it then gives at `voltage`."""
    breaker: Word | None = None
    """A breaker at its bus. While that is open, it keeps in step with a live bus beyond."""
    voltage: float = Field(default=1.0, ge=0.8, le=1.2)
    """The set point of its voltage regulator (pu)."""
    h_s: float = Field(default=0.7, ge=0.05, le=100)
    """Its inertia constant, with the engine's."""
    droop: float = Field(default=0.05, ge=1e-3, le=0.5)
    """By how much of the nominal frequency it slows for its whole rating (ratio)."""
    p_max: float = Field(default=1.0, gt=0, le=5)
    """The most power of its engine (pu). With no fuel, the engine brakes with 0.1."""
    governor_gain: float | None = Field(default=None, gt=0, le=1000)
    """The power for a change of speed, at first (pu). By default 12 `h_s`, up to 1 / `droop`."""
    governor_reset_s: float = Field(default=0.5, ge=0.01, le=1000)
    """The integral time of the governor."""
    engine_s: float = Field(default=0.08, ge=0.005, le=100)
    """The lag of the actuator and the engine."""
    voltage_gain: float = Field(default=50.0, ge=0, le=1000)
    """The field voltage for an error of the terminal voltage (pu). 0 holds the field."""
    exciter_s: float = Field(default=0.05, ge=0.005, le=100)
    """The lag of the exciter."""
    field_max: float = Field(default=6.0, ge=1, le=50)
    """The highest field voltage, over that for nominal voltage at no load (ratio)."""
    r_s: float = Field(default=0.01, ge=0, le=0.3)
    """The stator's resistance (pu)."""
    x_d: float = Field(default=2.06, gt=0, le=10)
    """The synchronous reactance of the d axis (pu)."""
    x_q: float = Field(default=0.95, gt=0, le=10)
    """That of the q axis (pu)."""
    x_transient: float = Field(default=0.398, gt=0, le=5)
    """The transient reactance of the d axis (pu)."""
    x_subtransient: float = Field(default=0.254, ge=0.01, le=2)
    """The subtransient reactance of both axes (pu). The stator's leakage is half of it."""
    transient_s: float = Field(default=4.45, ge=0.1, le=100)
    """The transient time constant of the d axis, on open circuit."""
    subtransient_s: float = Field(default=0.066, ge=0.005, le=10)
    """The subtransient time constant of the d axis, on open circuit."""
    subtransient_q_s: float = Field(default=0.075, ge=0.005, le=10)
    """That of the q axis."""
    neutral_ohm: float | None = Field(default=None, ge=0, le=1e6)
    """The resistance from its star point to ground. By default, the star point floats."""

    @model_validator(mode="after")
    def _is_a_machine(self) -> Self:
        for low, high in (
            ("x_subtransient", "x_transient"),
            ("x_transient", "x_d"),
            ("x_subtransient", "x_q"),
        ):
            if getattr(self, low) > getattr(self, high):
                raise key_error(low, f"must not be above {high}, which is {getattr(self, high):g}.")
        if self.p_ref_w > self.p_max * self.power_va:
            raise key_error("p_ref_w", "is more than its engine gives. Lower it, or raise p_max.")
        return self
