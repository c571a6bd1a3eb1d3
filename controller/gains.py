"""An inverter's settings, in each form that a kernel takes."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from c_kernels import _double
from c_kernels._native import ffi, lib
from controller.codes import Switch
from controller.configure import Fields, firmware_settings, vector
from controller.design import back_calculation
from controller.law import law_fields
from controller.settings import Inverter

TABLES = tuple(Inverter.model_fields)
NEVER = {"low": -1e9, "high": 1e9}
UNPROTECTED = {
    "protection": {"i_max": 1e9, "vdc_max": 1e9, "e_squared": NEVER, "omega_offset": NEVER},
    "stages": {},
    "dead_time": {},
    "correct_ripple": 0,
    "fitted_ripple": {},
    "contactors": {},
    "resync": {},
    "island": {},
}


@dataclass(frozen=True)
class Gains:
    """Each form is worked out on first use, because not every inverter can have each.

    Runs with the same settings share them, so do not change what they return.
    """

    inverter: Inverter

    @cached_property
    def fields(self) -> Fields:
        """The initialiser of a `dvoc_settings`."""
        return firmware_settings(self.inverter)

    @cached_property
    def law(self) -> Fields:
        """The initialiser of an `analysis_inverter`."""
        control = self.inverter.controller
        return {
            "law": law_fields(self.inverter),
            "k_b": vector(back_calculation(self.inverter)),
            "sync_gain": control.sync_gain,
            "p_max": control.p_max or 0,
            "phase_limiter": control.phase_limiter,
        }

    @cached_property
    def unprotected(self) -> bytes:
        """The `dvoc_settings` of the analysis: in double, with nothing that trips or ripples."""
        return _packed(self.fields | UNPROTECTED, _double.ffi)

    @cached_property
    def commands(self) -> Switch:
        """The switches that the firmware commands, as its first step says."""
        state, output = ffi.new("dvoc_state *"), ffi.new("dvoc_output *")
        settings = ffi.from_buffer("dvoc_settings *", self._averaged)
        lib.dvoc_init(state)
        lib.dvoc_step(state, settings, ffi.new("dvoc_input *"), output)
        return Switch(output.commands)

    def struct(self, switched: bool) -> Any:
        """Return a `dvoc_settings`, to be copied."""
        return ffi.from_buffer("dvoc_settings *", self._switched if switched else self._averaged)[0]

    @cached_property
    def _switched(self) -> bytes:
        return _packed(self.fields)

    @cached_property
    def _averaged(self) -> bytes:
        return _packed(firmware_settings(self.inverter, switched=False))


def gains_of(owner: Inverter) -> Gains:
    """Keep only the tables that an `Inverter` has, so that no other can count."""
    return _of_tables(**{key: getattr(owner, key) for key in TABLES})


@lru_cache(maxsize=64)
def _of_tables(**tables: Any) -> Gains:
    return Gains(Inverter.model_construct(**tables))


def _packed(fields: Fields, ffi: Any = ffi) -> bytes:
    """Bytes can go to another process, which a struct cannot."""
    return bytes(ffi.buffer(ffi.new("dvoc_settings *", fields)))
