"""The scope's two figures of the chosen signals: the slow ones, and the waveforms."""

from collections.abc import Mapping

from c_kernels.arrays import Reals
from hil.core.signals import Envelope, is_controllers
from hil.pages.panels import COLOURS, Curve, Figure, Panel, outline, stacked

# Signals of one quantity share a panel. Any other has one of its own.
PANELS = {
    "P (pu)": ("p", "p_ref"),
    "Q (pu)": ("q", "q_ref"),
    "V (pu)": ("e_mag", "e_ref", "v_mag", "v_pos", "grid_voltage"),
    "I (pu)": ("i_mag",),
    "f (Hz)": ("frequency_hz", "grid_frequency_hz", "reported_frequency_hz"),
    "Limiter ρ": ("rho",),
}
TITLES = {signal: title for title, signals in PANELS.items() for signal in signals}
for _wave, _title in {"e": "V", "v": "V", "vs": "V", "i": "I", "ig": "I"}.items():
    TITLES |= {f"{_wave}_{phase}": f"{_title} (pu)" for phase in "abc"}
STANDARD = ("p", "p_ref", "q", "q_ref", "e_mag", "i_mag", "frequency_hz", "rho")
STANDARD_WAVES = ("e_a", "e_b", "e_c", "i_a", "i_b", "i_c")
LEAST_SPAN = 0.05  # of an axis, so that rounding noise does not fill a plot


def figure(time_s: Reals, values: Mapping[str, Reals], bins: int) -> Figure | None:
    """Each curve has the extremes of so many intervals at most."""
    if not len(time_s) or not values:
        return None
    every = {"time_s": time_s, **values}
    envelope, panels = Envelope(every, every).thinned(bins), dict[str, list[Curve]]()
    for name in values:
        own = name.rpartition(".")[2]
        curves = panels.setdefault(own if is_controllers(name) else TITLES.get(own, own), [])
        colour = COLOURS[len(curves) % len(COLOURS)]
        is_dotted = name.endswith("_ref") or len(curves) >= len(COLOURS)
        curves.append(
            Curve(name, *outline(envelope, name), colour, "dot" if is_dotted else "solid")
        )
    drawn = [Panel(title, curves) for title, curves in panels.items()]
    return stacked(drawn, panel_px=90, least_span=LEAST_SPAN, one_time_axis=True)
