"""The continuous models: 12 states, or reduced to 4 or 2."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.arrays import Complexes, Reals
from controller.configure import Fields
from plant.coordinates import SOURCE
from plant.elements.filter import Parts
from plant.layout import layout_for
from plant.network import Network
from plant.state_space import state_space

VECTORS = ("ig", "i", "e", "phi", "gamma")
STATES = ("delta", "e_ref", *(f"{name}_{axis}" for name in VECTORS for axis in "dq"))
LEAST_L = 1e-4  # sets capacitors apart that are in parallel, with each other or with the source
POINT = np.dtype(
    [
        (name, complex if x.type.kind == "struct" else float)
        for name, x in ffi.typeof("plant_point").fields
    ]
)
RECORD = np.dtype((np.void, ffi.sizeof("plant_model")))


@dataclass(frozen=True)
class Phasors:
    """An inverter's quantities in its oscillator's frame, which is `delta` ahead of the grid."""

    delta: float
    e_ref: float
    rho: float
    i_ref: complex
    i: complex
    e: complex
    ig: complex

    def signals(self) -> dict[str, float]:
        s = self.e * self.ig.conjugate()
        values = (s.real, s.imag, abs(self.e), abs(self.i), self.rho, self.delta, self.e_ref)
        names = ("p", "q", "e_mag", "i_mag", "rho", "delta_rad", "e_ref")
        return dict(zip(names, map(float, values), strict=True))


def model_fields(law: Fields, parts: Parts, line: complex, order: int) -> Fields:
    """Return the kernel's `plant_model`. The `line` becomes a part of the inverter's impedance."""
    if order < len(STATES):  # not even the rounding of the inner inductor may show
        parts = parts._replace(l_i=1, r_i=0)
    if not parts.l_g + line.imag:
        parts = parts._replace(l_g=LEAST_L, r_g=parts.r_g or LEAST_L)
    network = Network(line)
    rates = state_space(layout_for((parts,), [network]), network).rates
    circuit = rates[::2, [*range(SOURCE, rates.shape[1], 2), 0]]
    _, of_e, of_ig, *_ = circuit[2]
    z = -of_ig / of_e, 1 / of_e
    return {"law": law, "c": 1 / circuit[1, 0], "z": z, "circuit": circuit.tolist()}


class Models:
    """Some inverters' `plant_model`. Each has `size` values, as that header says."""

    def __init__(self, records: NDArray[Any], order: int) -> None:
        self.records, self.order = records, order
        self.size = max(order, lib.PLANT_LEAST_VALUES)
        self.kernel = ffi.from_buffer("plant_model[]", records)

    @classmethod
    def of(cls, fields: Sequence[Fields], order: int) -> Self:
        return cls(np.frombuffer(ffi.buffer(ffi.new("plant_model[]", fields)), RECORD), order)

    @cached_property
    def impedances(self) -> Complexes:
        """From each capacitor to its bus."""
        return np.array([complex(x.z.re, x.z.im) for x in self.kernel])

    def evaluate(self, given: Reals) -> tuple[Reals, NDArray[Any]]:
        """Return the rates and each `plant_point`, from [...][model][values, s_ref, frame]."""
        given, count = np.ascontiguousarray(given), len(self.records)
        found = np.empty((*given.shape[:-1], self.size + POINT.itemsize // 8))
        arrays = (ffi.from_buffer("double[]", x) for x in (given, found))
        times = given.size // (count * given.shape[-1])
        lib.plant_model_evaluate(self.kernel, self.order, count, times, *arrays)
        return found[..., : self.size], found[..., self.size :].view(POINT)[..., 0]

    def settled(self, unit: int, at: Phasors, omega: float = 1.0) -> list[float]:
        """Return a model's values, with its inner loops settled on these phasors."""
        model, axis = self.kernel[unit], cmath.exp(1j * at.delta)
        vectors = [complex(at.delta, at.e_ref), axis * (at.i_ref if self.order == 2 else at.ig)]
        if self.order == len(STATES):
            law, l_i = model.law, 1 / model.circuit[0][3]
            forward = at.ig + 1j * omega * law.c * at.e
            phi = (at.i_ref - forward - law.kp_v * (at.e_ref - at.e)) / law.ki_v
            gamma = complex(-model.circuit[0][0] * l_i, omega * (l_i - law.l_i)) * at.i / law.ki_i
            vectors += at.i, at.e, phi, gamma
        return [part for x in vectors for part in (x.real, x.imag)]


def phasors_of(values: Reals, point: Any) -> Phasors:
    """Return a `plant_point` in its oscillator's frame."""
    delta, e_ref = values[:2].tolist()
    own = (complex(point[x]) * cmath.exp(-1j * delta) for x in ("i_ref", "i", "e", "ig"))
    return Phasors(delta, e_ref, float(point["rho"]), *own)
