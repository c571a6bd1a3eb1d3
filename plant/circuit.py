"""The exact discretisation of the circuit, tabulated so that C can step to any instant."""

import math
from typing import Any

import numpy as np
from scipy.linalg import expm

from c_kernels._native import ffi, lib
from controller.lcl import Reals, lcl_matrix
from controller.settings import Filter, Inverter

MAX_SEGMENTS = 512
SEGMENT_ANGLE = 0.06  # how far the fastest mode may turn in one segment; the error is then 1e-13


class Circuit:
    """The kernel's `plant_circuit`, and the table that it points to."""

    def __init__(self, inverter: Inverter, real_filter: Filter, line: complex) -> None:
        generator = _generator(lcl_matrix(real_filter, line) * inverter.step)
        self._table = np.ascontiguousarray(_both_axes(_tabulate(generator)).transpose(0, 3, 1, 2))
        whole = _both_axes(np.asarray(expm(generator))[:3]).T
        self.fields: dict[str, Any] = {
            "whole": {"columns": [{"x": column} for column in whole.tolist()]},
            "segments": ffi.cast("plant_segment *", ffi.from_buffer(self._table)),
            "segment_count": len(self._table),
            "vdc": inverter.ratings.vdc,
        }


def _generator(circuit: Reals) -> Reals:
    """Extend the circuit by its inputs: u is held, and the source is a cubic in time."""
    generator = np.zeros((8, 8))
    generator[:3, :5] = circuit
    generator[4:, 4:] = np.eye(4, k=1)
    return generator


def _tabulate(generator: Reals) -> Reals:
    """Return exp(generator · t) over [0, 1] as polynomials: [segment, power, row, column]."""
    fastest = np.abs(np.linalg.eigvals(generator[:3, :3])).max()
    count = int(np.clip(math.ceil(fastest / SEGMENT_ANGLE), 4, MAX_SEGMENTS))
    nodes = (1 - np.cos(np.linspace(0, np.pi, lib.PLANT_TERMS))) / 2
    within = np.asarray(expm(generator * nodes[:, None, None] / count))
    polynomial = np.tensordot(np.linalg.inv(np.vander(nodes, increasing=True)), within, 1)
    starts = [np.eye(len(generator))[:3]]
    for _ in range(count - 1):
        starts.append(starts[-1] @ within[-1])
    return np.asarray(np.array(starts)[:, None] @ polynomial)


def _both_axes(per_axis: Reals) -> Reals:
    """Turn matrices that act on one axis into ones that act on (α, β) pairs."""
    return np.kron(per_axis, np.eye(2)).astype(np.float64, copy=False)
