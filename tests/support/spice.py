"""The same circuit in ngspice, in per unit: volts, amperes and ohms stand for per-unit values."""

import numpy as np

from tests.support.tools import must, need


def piecewise(points):
    pairs = [f"{time:.12e} {value:.9g}" for time, value in points]
    return "PWL(\n+ " + "\n+ ".join(pairs) + ")"


def pulses(duties, period_s, high):
    """Return the corners of centred pulses, one for each duty."""
    points = [(0, 0)]
    for k, duty in enumerate(duties):
        on, off = (k + (1 - duty) / 2) * period_s, (k + (1 + duty) / 2) * period_s
        points += [(on - 1e-9, 0), (on + 1e-9, high), (off - 1e-9, high), (off + 1e-9, 0)]
    return points


def filter_cards(scenario, trace, phase, leg, bus):
    """Return one phase of the LCL filter, starting from the trace's first row."""
    f, w = scenario.filter, scenario.ratings.omega_base
    i, e, ig = (trace[f"{name}_{phase}"][0] for name in ("i", "e", "ig"))
    return f"""
Ri{phase} {leg} m{phase} {f.r_i}
Li{phase} m{phase} e{phase} {f.l_i / w} ic={i}
C{phase} e{phase} star {f.c / w} ic={e}
Rg{phase} e{phase} n{phase} {f.r_g}
Lg{phase} n{phase} {bus} {f.l_g / w} ic={ig}
"""


def simulate(cards, probes, time_s, folder, step_s=2e-7):
    """Return each probe at the given times."""
    (folder / "circuit.cir").write_text(f"""* circuit
{cards}
.control
tran {step_s} {time_s[-1]} 0 {step_s} uic
wrdata waves.txt {" ".join(probes)}
quit
.endc
.end
""")
    log = must(need("ngspice"), "-b", "circuit.cir", cwd=folder)
    waves = np.loadtxt(folder / "waves.txt")
    assert waves[-1, 0] >= time_s[-1] * 0.999, log
    return [np.interp(time_s, waves[:, 0], column) for column in waves[:, 1::2].T]
