"""The keys of `[controller]` that are always in force."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.si import DROOPS, SITable
from controller.table import Folded, key_error


class CoreSettings(SITable):
    """The paper's law, with continuous-time gains, and how it is sampled."""

    psi_deg: float = Field(default=45.0, ge=-360, le=360)
    """The angle ψ. At 90°, P sets the frequency and Q sets the voltage. A droop makes it 90°."""
    kappa_1: float = Field(default=0.0033, gt=0, le=10)
    """The oscillator's gain κ1, which is the frequency droop (pu)."""
    kappa_2: float = Field(default=0.0796, gt=0, le=100)
    """The gain κ2, which pulls the voltage reference towards 1 (pu)."""
    frequency_droop: float | None = Field(default=None, gt=0, le=0.25)
    """The fall of frequency for each 1 pu of P (pu): 0.04 is 4%. It takes the place of κ1."""
    voltage_droop: float | None = Field(default=None, gt=0, le=0.25)
    """The fall of voltage for each 1 pu of Q, near 1 pu (pu). It takes the place of κ2."""
    kp_v: float | None = Field(default=None, ge=1e-4, le=1e3)
    """The voltage loop's proportional gain (pu). By default, fitted to the filter."""
    kp_v_share: float = Field(default=0.0, ge=0, le=1)
    """Without `kp_v`, raises that gain to this share of c/h, and to at most twice its default. That
    damps an island with large capacitors (ratio)."""
    ki_v: float | None = Field(default=None, ge=1e-6, le=1e5)
    """The voltage loop's integral gain (pu). By default, fitted to the filter."""
    k_b: float = Field(default=0.0347, ge=0, le=100)
    """The anti-windup gain (pu). While the current is limited, it acts as a resistance."""
    kp_i: float | None = Field(default=None, ge=1e-4, le=1e3)
    """The current loop's proportional gain (pu). By default, fitted to the filter."""
    ki_i: float | None = Field(default=None, ge=1e-6, le=1e5)
    """The current loop's integral gain (pu). By default, fitted to the filter."""
    i_max: float = Field(default=1.2, ge=0.01, le=100)
    """The limit of the current reference (pu)."""
    i_max_a: float | None = None
    epsilon: float = Field(default=0.1, ge=1e-3, le=0.5)
    """How gradually the smooth limiter sets in (ratio)."""
    limiter: Annotated[Literal["smooth", "hard", "none"], Folded] = "smooth"
    """The kind of current limiter."""

    sample_rate_hz: float = Field(default=10000.0, ge=1e3, le=1e6)
    """How often the controller samples."""
    delay_samples: float = Field(default=1.0, ge=0, le=1)
    """The delay from sampling to the new duties."""
    discretization: Annotated[Literal["predictive", "direct"], Folded] = "predictive"
    """Whether the law acts on the predicted state, or on the samples."""
    predictor_line: float | None = Field(default=None, ge=0, le=10)
    """The line inductance that the predictor assumes (pu). By default, fitted to the filter."""
    ripple_correction: bool | None = None
    """Whether to take the switching ripple off the sampled voltage. By default, on for the switched
    plant and in exported sources."""

    sync_time_s: float = Field(default=0.04, ge=1e-3, le=100)
    """How long the bus must stay matched, or dead, before the gates go on."""
    sync_timeout_s: float = Field(default=2.0, ge=1e-2, le=1000)
    """How long synchronising may take before the firmware trips."""
    stop_time_s: float = Field(default=0.1, ge=1e-3, le=100)
    """How long the controller may take to obey a stop or a reset. The firmware obeys at once."""
    synchronise_time_s: float = Field(default=30.0, ge=0.1, le=3000)
    """How long it may take to close its breaker, once it has been told to synchronise."""
    soft_start_s: float = Field(default=0.1, ge=1e-3, le=100)
    """How long the voltage takes to ramp up into a dead bus."""

    @model_validator(mode="after")
    def _gains_of_the_droops(self) -> Self:
        """At rest κ1·ΔQ = κ2·(1 − E²)·E², whose slope at E = 1 is the voltage droop."""
        given = self.model_fields_set
        for droop, gain in DROOPS.items():
            if getattr(self, droop) is None:
                continue
            if gain in given:
                raise key_error(droop, f"and {gain} set the same gain. Keep one.")
            if "psi_deg" in given and self.psi_deg != 90:
                raise key_error(
                    droop,
                    f"holds only with psi_deg = 90, and that is {self.psi_deg:g}. Set it to 90, or "
                    f"give {gain} instead.",
                )
            self._fill_in(psi_deg=90.0)
        if self.frequency_droop:
            self._fill_in(kappa_1=self.frequency_droop)
        if self.voltage_droop:
            self._fill_in(kappa_2=self.kappa_1 / (2 * self.voltage_droop))
        return self

    def samples(self, time_s: float) -> int:
        """Return how many samples last `time_s` seconds.

        Args:
            time_s: The duration.
        """
        return round(time_s * self.sample_rate_hz)

    def follow(self, time_s: float) -> float:
        """Return the gain, for each sample, of a low-pass with the time constant `time_s`.

        Args:
            time_s: The time constant.
        """
        return -math.expm1(-1 / (time_s * self.sample_rate_hz))
