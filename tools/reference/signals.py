"""docs/signals.md: every signal. The names come from the kernel, and the meanings are here."""

import re
from collections.abc import Iterable

from hil.core.phasor_signals import phasor_signals
from hil.core.signals import MAIN, SIGNALS, unit_of
from hil.scenarios.site_signals import Meter
from tools.reference.markdown import Page

INTRODUCTION = """\
A signal is a column of a run's trace, and a check can measure it.
[The files of a run](reports.md#the-files-of-a-run) says when each one is present. A further
inverter has its own signals, such as `twin.p`, in its own per unit.
[Your own controller](own-controller.md) can add signals, which are named `controller.NAME`."""

QUANTITIES = {
    "e": "the capacitor's voltage",
    "i": "the inverter-side current",
    "ig": "the grid-side current",
    "v": "the bus voltage",
    "vs": "the source's voltage",
}
# What follows a quantity's name, as in e_mag.
PARTS = {
    "mag": "The magnitude of the space vector of {}.",
    "[abc]": "The instantaneous value of {}, in each phase.",
    "[abc]_rms": "The RMS of {} in each phase. A rated sine reads 1.",
    "pos": "The positive sequence of the fundamental of {}.",
    "neg": "The negative sequence of the fundamental of {}.",
    "distortion": "The RMS of all but the fundamental of {}, in the worst phase.",
    "(pos|neg)_active": "The part of each sequence of {} that is in phase with that of `e`.",
    "(pos|neg)_reactive": "The part of each sequence of {} that lags that of `e` by 90°.",
    "neg_lead_deg": "The angle by which the negative sequence of {} leads that of `e`.",
    "neg_terminal_lead_deg": "The angle by which the negative sequence of {} leads that of the "
    "voltage at the terminals, behind `l_g`.",
    "neg_ratio": "The negative sequence of {}, divided by that of `e`.",
}
MEANINGS = {
    "time_s": "The time since the start of the run.",
    "p": "The active power at the capacitor. Positive is into the grid.",
    "q": "The reactive power at the capacitor. It is positive when the current lags.",
    "p_ref": "The set point of active power.",
    "q_ref": "The set point of reactive power.",
    "frequency_hz": "The frequency, measured at the capacitor.",
    "delta_rad": "The unwrapped angle of the capacitor's voltage, ahead of the nominal rotation.",
    "reported_frequency_hz": "The frequency that the controller reports.",
    "reported_delta_rad": "The angle that the controller reports, ahead of the nominal rotation.",
    "e_ref": "The controller's voltage reference, E*.",
    "rho": "The factor by which the limiter scales the current reference. 1 is no limiting.",
    "state": "0 stopped, 1 synchronising, 2 soft start, 3 running or 4 tripped.",
    "fault": "The number of the fault that the controller reports. 0 is none.",
    "gates": "1 while the bridge switches, and 0 while its gates are off.",
    "pulse_limit": "The share of the sample for which the pulse-by-pulse limit opens the switches.",
    "vdc": "The DC voltage.",
    "duty_[abc]": "The share of the period for which each leg's upper switch is on.",
    "grid_voltage": "The amplitude of the source's positive sequence.",
    "grid_frequency_hz": "The source's frequency.",
    **{
        f"{quantity}_{part}": text.format(words)
        for quantity, words in QUANTITIES.items()
        for part, text in PARTS.items()
    },
}


SITE = """\
In a [site](site.md), `BUS` is the name of a bus. `BRANCH` is that of a line, a transformer, a
breaker or a load, or `source` for what the site gives to the grid. A branch is measured at its
`from` bus, and a load at its own. 1 pu is the first inverter's power at that bus's `voltage_v`.
So it is for `v_a` and its like at the first inverter's bus, and for `vs_a` and `grid_voltage` at
the grid's."""
OF_A_SITE = {
    "BRANCH.p": "The active power from its bus into the branch.",
    "BRANCH.q": "The reactive power. It is positive when the current lags.",
    **{
        f"{quantity}_{part}": text.replace("`e`", "its bus's voltage").format(words)
        for quantity, words in {"BUS.v": "the bus's voltage", "BRANCH.i": "its current"}.items()
        for part, text in PARTS.items()
    },
}


DEVICES = """\
A [motor or a generator](site.md#machines-cores-and-loads) has the signals of a branch, in its own
per unit. A motor's are what it takes, and a generator's what it gives. An inverter with `[dc]`
always has the other two."""
OF_DEVICES = {
    "MACHINE.speed": "The speed of its shaft. 1 is synchronous at the nominal frequency.",
    "idc": "The DC source's mean current over the last sample. `idc` times `vdc` is its power.",
    "soc": "A battery's state of charge, from 0 to 1.",
}


SWITCHES = """\
A run has the position of each [switch](site.md#contactors-and-breakers) that a controller commands,
or that fails. `signals` or a check asks for any other."""
OF_SWITCHES = {
    **dict.fromkeys(
        ("precharge_closed", "dc_closed", "ac_closed"), "1 while that contactor's contacts touch."
    ),
    "BREAKER.closed": "The same for a breaker of the site, or with `source` for the grid's.",
}


def signals_page() -> Page:
    page = Page("Signal reference", INTRODUCTION)
    page.add("## At each sample")
    _table(page, SIGNALS, MEANINGS)
    page.add("## Over the last cycle")
    _table(page, phasor_signals([MAIN]), MEANINGS)
    page.add("## Of a site")
    page.add(SITE)
    meters = Meter("BUS", "BUS"), Meter("BRANCH", "BUS", "BRANCH")
    _table(page, [name for x in meters for name in (*x.columns, *x.phasors)], OF_A_SITE)
    page.add("## Of machines and DC links")
    page.add(DEVICES)
    _table(page, OF_DEVICES, OF_DEVICES)
    page.add("## Of the switches")
    page.add(SWITCHES)
    _table(page, OF_SWITCHES, OF_SWITCHES)
    return page


def _table(page: Page, names: Iterable[str], meanings: dict[str, str]) -> None:
    alike: dict[tuple[str, str], list[str]] = {}
    for name in names:
        text = next((x for form, x in meanings.items() if re.fullmatch(form, name)), "")
        if not text:
            page.lacks(f"tools/reference/signals.py: describe `{name}` in MEANINGS.")
        alike.setdefault((unit_of(name), text), []).append(f"`{name}`")
    page.table(("Signal", "Unit", "Meaning"), [(", ".join(x), *k) for k, x in alike.items()])
