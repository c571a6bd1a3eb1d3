"""From sensor settings to the kernel's `plant_sensors`."""

import cmath
import math
from typing import Any

from c_kernels._native import ffi
from plant.settings import Sensors

MEASURED = (*(f"{name}_{phase}" for name in ("e", "i", "ig") for phase in "abc"), "vdc")
SET_POINTS = ("p_ref", "q_ref")
CHANNELS = MEASURED + SET_POINTS
ADC_RANGE = 2.5
ADC_DC_HEADROOM = 1.5
NOISE_PEAK = 5  # of its RMS, which one sample in 1.7 million passes
ROUNDER = 1.5 * 2**52  # a double near this has no fraction


def new_sensors(sensors: Sensors, vdc: float, stream: int = 0) -> Any:
    """Return the C sensors. Each `stream` has noise of its own, though the seed be the same."""
    exact = [_channel(0, 0, 0, -math.inf, math.inf, None) for _ in SET_POINTS]
    channels = _measuring_channels(sensors, vdc) + exact
    noisy, random = any(x["noise_rms"] for x in channels), sensors.seed + (stream << 59)
    arrays = {key: [x[key] for x in channels] for key in channels[0]}
    arrays["rounder"] = [ROUNDER if step else 0 for step in arrays["step"]]
    arrays["step"] = [step or 1 for step in arrays["step"]]
    return ffi.new("plant_sensors *", {"channels": arrays, "random": random, "noisy": noisy})


def noise_rms(sensors: Sensors, vdc: float) -> float:
    """Return the noise of the noisiest channel, with that of its quantisation."""
    if sensors.ideal:
        return 0.0
    channels = _measuring_channels(sensors, vdc)
    return max(math.hypot(x["noise_rms"], x["step"] / math.sqrt(12)) for x in channels)


def sum_error(sensors: Sensors, vdc: float, group: str) -> float:
    """Return how far from 0 three readings of a balanced 1 pu may add up, noise and all."""
    first = MEASURED.index(f"{group}_a")
    three = _measuring_channels(sensors, vdc)[first : first + 3]
    gains = sum((x["gain"] - 1) * cmath.exp(-2j * math.pi * n / 3) for n, x in enumerate(three))
    noise = NOISE_PEAK * math.hypot(*(x["noise_rms"] for x in three))
    return abs(gains) + abs(sum(x["offset"] for x in three)) + noise + 1.5 * three[0]["step"]


def reading_error(sensors: Sensors, vdc: float, group: str, size: float) -> float:
    """Return how far a reading of about this size may be from the truth, noise and all."""
    first = MEASURED.index(f"{group}_a")
    return max(
        abs(x["gain"] - 1) * size + abs(x["offset"]) + NOISE_PEAK * x["noise_rms"] + x["step"] / 2
        for x in _measuring_channels(sensors, vdc)[first : first + 3]
    )


def highest_reading(sensors: Sensors, vdc: float, channel: str) -> float:
    """Return where a sensor clips."""
    return _measuring_channels(sensors, vdc)[MEASURED.index(channel)]["high"]


def _measuring_channels(sensors: Sensors, vdc: float) -> list[dict[str, float]]:
    """An ADC with no stated range reads ±2.5 pu, or 1.5 times `vdc`."""
    bits, channels = sensors.adc_bits, []
    for group in (sensors.e, sensors.i, sensors.ig):
        reach = group.range or (ADC_RANGE if bits else math.inf)
        for gain_error, offset in zip(group.gain_error, group.offset, strict=True):
            channels.append(_channel(gain_error, offset, group.noise_rms, -reach, reach, bits))
    dc = sensors.vdc
    reach = dc.range or (ADC_DC_HEADROOM * vdc if bits else math.inf)
    return [*channels, _channel(dc.gain_error, dc.offset, dc.noise_rms, 0.0, reach, bits)]


def _channel(
    gain_error: float, offset: float, noise_rms: float, low: float, high: float, bits: int | None
) -> dict[str, float]:
    step = (high - low) / 2**bits if bits else 0.0
    return {
        "gain": 1 + gain_error,
        "offset": offset,
        "noise_rms": noise_rms,
        "low": low,
        "high": high - step,
        "step": step,
    }
