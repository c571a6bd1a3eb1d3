"""A figure's long arrays, in few bytes. `curves.js` unpacks them."""

import base64
import gzip
from typing import Any

import numpy as np

from c_kernels.arrays import Reals

LEVELS = 4000  # between a coarse curve's lowest and highest value
LEAST_RANGE = 0.01
TICKS, SHORTEST_TICK_S = 2**28, 1e-7  # of a coarse time axis


def packed(values: Reals, dtype: str = "f4") -> dict[str, str]:
    """Return an array in plotly's binary form."""
    data = values.astype(f"<{dtype}").tobytes()
    return {"dtype": dtype, "bdata": base64.b64encode(data).decode()}


def zipped(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=5, mtime=0)).decode()


class Packer:
    """It keeps the values as they are. The curves share their `times`, and refer to them."""

    def __init__(self) -> None:
        self.times: list[dict[str, Any]] = []
        self._places: dict[bytes, int] = {}

    def time(self, time_s: Reals) -> dict[str, int]:
        place = self._places.setdefault(time_s.tobytes(), len(self.times))
        if place == len(self.times):
            self.times.append(self._time(time_s))
        return {"time": place}

    def values(self, values: Reals) -> dict[str, Any]:
        return packed(values)

    def _time(self, time_s: Reals) -> dict[str, Any]:
        return packed(time_s, "f8")


class CoarsePacker(Packer):
    """It rounds each array to whole steps, and adds their second differences to `content`.

    Those are small for any smooth curve, and so compress well. Step 0 stands for no value.
    """

    def __init__(self) -> None:
        super().__init__()
        self.content = bytearray()

    def values(self, values: Reals) -> dict[str, Any]:
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        return self._in_steps(values, low, max(high - low, LEAST_RANGE) / LEVELS)

    def _time(self, time_s: Reals) -> dict[str, Any]:
        first, last = (float(time_s[0]), float(time_s[-1])) if len(time_s) else (0.0, 0.0)
        tick_s = 10 ** np.ceil(np.log10(max((last - first) / TICKS, SHORTEST_TICK_S)))
        return self._in_steps(time_s, first, float(tick_s))

    def _in_steps(self, values: Reals, low: float, step: float) -> dict[str, Any]:
        steps = np.zeros(len(values) + 2, np.int32)
        steps[2:] = np.where(np.isfinite(values), np.rint((values - np.float64(low)) / step) + 1, 0)
        bends = steps[2:] - 2 * steps[1:-1] + steps[:-2]
        unsigned = ((bends << 1) ^ (bends >> 31)).astype("<u4")  # 0, -1, 1, -2 become 0, 1, 2, 3
        size = (int(unsigned.max(initial=0)).bit_length() + 7) // 8
        place = {"at": len(self.content), "count": len(values), "size": size}
        self.content += unsigned.view(np.uint8).reshape(-1, 4)[:, :size].T.tobytes()
        return place | {"low": low, "step": step}
