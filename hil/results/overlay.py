"""A measurement laid over the model's prediction."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from c_kernels.arrays import Reals


@dataclass(frozen=True)
class Overlay:
    """Both at the measurement's times. A gap in either is NaN.

    `whole_model` has the model's own times and values, where those are worth drawing.
    """

    signal: str
    time_s: Reals
    measured: Reals
    model: Reals
    whole_model: tuple[Reals, Reals] | None = None

    @classmethod
    def of(
        cls,
        signal: str,
        time_s: Reals,
        measured: Reals,
        model_time_s: Reals,
        model: Reals,
        sparse: bool = False,
    ) -> Self:
        """A `sparse` measurement, such as polls, is drawn over all of the model."""
        predicted = np.interp(time_s, model_time_s, model, left=np.nan, right=np.nan)
        whole = (model_time_s, model) if sparse else None
        return cls(signal, np.array(time_s), np.array(measured), predicted, whole)

    @property
    def error(self) -> Reals:
        return self.measured - self.model


def error_figures(overlays: list[Overlay]) -> dict[str, float]:
    figures = {}
    for overlay in overlays:
        if len(error := overlay.error[~np.isnan(overlay.error)]):
            figures[f"{overlay.signal}_rms_error"] = float(np.sqrt(np.mean(error**2)))
            figures[f"{overlay.signal}_worst_error"] = float(np.abs(error).max())
    return figures
