"""The band of frequencies in which the reduction holds."""

from collections.abc import Sequence

from hil.core.signals import Envelope, of_inverter
from hil.scenarios.scenario import Scenario

BAND = 0.23 / 60  # how far from nominal the reduction lets the frequency go
MOST_NAMED = 5


def band_notes(
    scenario: Scenario, reduced: Sequence[str], envelope: Envelope, signal: str = "frequency_hz"
) -> list[str]:
    """Say which of the `reduced` inverters have left it, by a signal of their oscillators."""
    rated, left = scenario.ratings.frequency_hz, []
    lowest, highest = rated * (1 - BAND), rated * (1 + BAND)
    for name in reduced:
        low, high = (side[of_inverter(name, signal)] for side in (envelope.low, envelope.high))
        if (outside := (low <= lowest) | (high >= highest)).any():
            left.append((envelope.low["time_s"][outside.argmax()], name, low.min(), high.max()))
    if not left:
        return []
    times, names, lows, highs = zip(*sorted(left, key=lambda x: x[0]), strict=True)
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    whose = f" of {', '.join(names[:MOST_NAMED])}{more}" * bool(scenario.inverters)
    confirm = "--plant full" if signal == "frequency_hz" else 'model = "detailed"'
    return [
        f"The frequency{whose} left the reduced model's band of {lowest:.2f} to {highest:.2f} Hz "
        f"{'first ' * (len(names) > 1)}at {times[0]:g} s, and spanned {min(lows):.2f} to "
        f"{max(highs):.2f} Hz. Confirm the result with {confirm}."
    ]
