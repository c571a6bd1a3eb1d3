"""The scope's two figures of the chosen signals: the slow ones, and the waveforms."""

from collections.abc import Mapping

from c_kernels.arrays import Reals
from hil.core.signals import Envelope, is_a_phase, is_controllers
from hil.pages.panels import COLOURS, Curve, Figure, Panel, outline, stacked

# Slow signals of one quantity share a panel, and so do three phases. Any other has its own.
PANELS = {
    "P (pu)": ("p", "p_ref"),
    "Q (pu)": ("q", "q_ref"),
    "V (pu)": ("e_mag", "e_ref", "v_mag", "v_pos", "grid_voltage"),
    "I (pu)": ("i_mag",),
    "f (Hz)": ("frequency_hz", "grid_frequency_hz", "reported_frequency_hz"),
    "Limiter ρ": ("rho",),
}
TITLES = {signal: title for title, signals in PANELS.items() for signal in signals}
WAVES = {"e": "V (pu)", "v": "V (pu)", "vs": "V (pu)", "i": "I (pu)", "ig": "I (pu)"}
TITLES |= {f"{wave}_{phase}": title for wave, title in WAVES.items() for phase in "abc"}
STANDARD = ("p", "p_ref", "q", "q_ref", "e_mag", "i_mag", "frequency_hz", "rho")
STANDARD_WAVES = ("e_a", "e_b", "e_c", "i_a", "i_b", "i_c")
LEAST_SPAN = 0.05  # of an axis, so that rounding noise does not fill a plot


def figure(time_s: Reals, values: Mapping[str, Reals], bins: int) -> Figure | None:
    """Each curve has the extremes of so many intervals at most."""
    if not len(time_s) or not values:
        return None
    every = {"time_s": time_s, **values}
    envelope, panels = Envelope(every, every).thinned(bins), dict[tuple[str, str], list[Curve]]()
    for name in values:
        own = name.rpartition(".")[2]
        title = own if is_controllers(name) else TITLES.get(own, own)
        curves = panels.setdefault((title, name[:-1] * is_a_phase(name)), [])
        colour = COLOURS[len(curves) % len(COLOURS)]
        is_dotted = name.endswith("_ref") or len(curves) >= len(COLOURS)
        curves.append(
            Curve(name, *outline(envelope, name), colour, "dot" if is_dotted else "solid")
        )
    drawn = [Panel(title, curves) for (title, _), curves in panels.items()]
    return stacked(drawn, panel_px=90, least_span=LEAST_SPAN, one_time_axis=True)
