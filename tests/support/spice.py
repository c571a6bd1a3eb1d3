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


def carrier_pulses(duties, sample_s, periods):
    """Return when a leg rises and falls, with a duty for each sample. `periods` may be 0.5."""
    if periods < 1:
        halves = zip(duties[::2], duties[1::2], strict=False)
        edges = [(2 * k + 1 - first, 2 * k + 1 + last) for k, (first, last) in enumerate(halves)]
    else:
        each = np.repeat(duties, int(periods))
        edges = [np.array([k + (1 - d) / 2, k + (1 + d) / 2]) / periods for k, d in enumerate(each)]
    return np.array(edges) * sample_s


def corners(edges, low, high):
    """Return the corners of a wave that is `high` between each pair of edges."""
    steps = ((0, -1e-9, low), (0, 1e-9, high), (1, -1e-9, high), (1, 1e-9, low))
    return [(0, low), *((pair[n] + shift, x) for pair in edges for n, shift, x in steps)]


def filter_cards(scenario, trace, phase, leg, bus):
    """Return one phase of the filter, starting from the trace's first row."""
    f, w = scenario.filter, scenario.ratings.omega_base
    i, e, ig = (trace[f"{name}_{phase}"][0] for name in ("i", "e", "ig"))
    cards = f"""
Ri{phase} {leg} m{phase} {f.r_i}
Li{phase} m{phase} e{phase} {f.l_i / w} ic={i}
Vg{phase} e{phase} g{phase} 0
"""
    if f.c:
        cards += f"Rc{phase} e{phase} c{phase} {f.r_c or 1e-7}\n"
        cards += f"C{phase} c{phase} star {f.c / w} ic={e - f.r_c * (i - ig)}\n"
    if not f.l_g:
        return cards + f"Vb{phase} g{phase} {bus} 0\n"
    return (
        cards
        + f"Rg{phase} g{phase} n{phase} {f.r_g}\nLg{phase} n{phase} {bus} {f.l_g / w} ic={ig}\n"
    )


def simulate(cards, probes, time_s, folder, step_s=2e-7):
    """Return each probe at the given times.

    Whether ngspice gets past an edge can hang on the last digits of the circuit's values. If it
    gives up, it tries again with a slightly shorter step.
    """
    for longest_s in (step_s, 0.9 * step_s, 0.8 * step_s):
        (folder / "circuit.cir").write_text(f"""* circuit
{cards}
.control
tran {longest_s} {time_s[-1]} 0 {longest_s} uic
wrdata waves.txt {" ".join(probes)}
quit
.endc
.end
""")
        log = must(need("ngspice"), "-b", "circuit.cir", cwd=folder)
        waves = np.loadtxt(folder / "waves.txt")
        if waves[-1, 0] >= time_s[-1] * 0.999:
            return [np.interp(time_s, waves[:, 0], column) for column in waves[:, 1::2].T]
    raise AssertionError(log)


def pole(name, one, other, r, closed_s, released_s):
    """A switch that, once released, stays closed until its current passes zero, as a triac does."""
    return f"""
V{name} {one} x{name} 0
B{name} x{name} {other} i=v(x{name},{other}) * (1e-5 + v(on{name}) / {r})
Cs{name} sign{name} 0 1e-7 ic=0
Bs{name} 0 sign{name} i=(tanh(1e3 * i(V{name})) - v(sign{name})) * u({released_s} - time)
Cl{name} lost{name} 0 1e-7 ic=0
Bl{name} 0 lost{name} i=u(time - {released_s})
+ * u(1e-5 - i(V{name}) * v(sign{name})) * (1 - v(lost{name}))
Bo{name} on{name} 0 v=min(max((time - {closed_s}) * 1e7, 0), 1) * max(0, 1 - 2 * v(lost{name}))
"""
