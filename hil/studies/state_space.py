"""A linearised loop as A, B, C and D, for MATLAB and python-control."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.core.files.atomic import new_file
from hil.simulation.analysis.linear import Linear

ENDINGS = (".mat", ".npz")


@dataclass(frozen=True)
class StateSpace:
    """dx/dt = A x + B u in seconds, or the next x if it is sampled; and y = C x + D u.

    Each is a deviation from the steady state, in the unit of its signal or key. A name has _ for
    the point of a signal's name, as in `twin_p`, because python-control allows no point.
    """

    a: Reals
    """From the states to the states (ratio)."""
    b: Reals
    """From the inputs to the states (ratio)."""
    c: Reals
    """From the states to the outputs (ratio)."""
    d: Reals
    """From the inputs to the outputs (ratio)."""
    sample_time_s: float
    """The length of a step, or 0 in continuous time."""
    states: tuple[str, ...]
    """The name of each state. Vectors are in an oscillator's frame, or else in the network's."""
    inputs: tuple[str, ...]
    """Each inverter's `p_ref` and `q_ref`, and then the source's voltage, angle and frequency."""
    outputs: tuple[str, ...]
    """Each inverter's `p`, `q`, `e_mag` and `i_mag`, and its oscillator's `frequency_hz`."""

    def save(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `A`, `B`, `C`, `D`, `Ts`, `StateName`, `InputName` and `OutputName`.

        Args:
            file: The file to write: .mat for MATLAB, or .npz for NumPy.
            overwrite: Whether to replace what the bench wrote there before.
        """
        path = Path(file)
        check_ending(path)
        numbers: dict[str, Any] = {"A": self.a, "B": self.b, "C": self.c, "D": self.d}
        numbers["Ts"] = self.sample_time_s
        names: dict[str, Any] = {"StateName": self.states, "InputName": self.inputs}
        names["OutputName"] = self.outputs
        with new_file(path, overwrite) as scratch:
            if path.suffix.lower() == ".npz":
                with scratch.open("wb") as stream:
                    np.savez(stream, **numbers, **names)
                return
            from scipy.io import savemat

            cells = {key: np.array(x, object) for key, x in names.items()}
            savemat(scratch, numbers | cells, appendmat=False, oned_as="column")


def check_ending(path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: the bench cannot write this ending. Use {' or '.join(ENDINGS)}.")


def state_space_of(linear: Linear) -> StateSpace:
    ports = linear.ports
    assert ports
    names = (linear.states, ports.inputs, ports.outputs)
    states, inputs, outputs = (tuple(x.replace(".", "_") for x in own) for own in names)
    period = 1 / linear.sample_rate_hz if linear.sample_rate_hz else 0.0
    return StateSpace(linear.matrix, ports.b, ports.c, ports.d, period, states, inputs, outputs)
