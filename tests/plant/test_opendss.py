"""An unbalanced feeder, against OpenDSS."""

import math

import numpy as np
import pytest
from pytest import approx

import hil

OMEGA = math.tau * 60
# A line's ends and phases; then R and X in ohms, and C in nF, as lower triangles.
LINES = [
    (
        "sub",
        "fork",
        "abc",
        "0.21|0.09 0.2|0.1 0.09 0.22",
        "0.62|0.3 0.64|0.25 0.23 0.6",
        "900|-280 850|-170 -110 800",
    ),
    (
        "fork",
        "mill",
        "abc",
        "0.3|0.11 0.31|0.1 0.12 0.3",
        "0.35|0.12 0.33|0.09 0.14 0.36",
        "0|0 0|0 0 0",
    ),
    ("fork", "lane", "ca", "0.5|0.08 0.52", "0.51|0.17 0.49", "300|-60 310"),
    ("lane", "barn", "c", "0.6", "0.55", "200"),
    (
        "shop",
        "yard",
        "abc",
        "0.012|0.004 0.013|0.003 0.004 0.012",
        "0.01|0.005 0.011|0.004 0.005 0.01",
        "0|0 0|0 0 0",
    ),
]
VOLTS = dict.fromkeys(("sub", "fork", "mill", "lane", "barn"), 4160) | {"shop": 480, "yard": 480}
LOADS = [
    ("mill", "abcg", 400, 190),
    ("mill", "bc", 230, 130),
    ("fork", "abcg", 0, -200),
    ("lane", "ag", 160, 110),
    ("lane", "ac", 90, 20),
    ("barn", "cg", 120, 60),
    ("shop", "ag", 60, 30),
    ("yard", "bg", 35, 5),
    ("yard", "ab", 50, 40),
    ("yard", "abc", 70, -15),
]


def matrix(triangle, factor=1.0):
    rows = [[float(x) * factor for x in row.split()] for row in triangle.split("|")]
    return [[rows[max(m, n)][min(m, n)] for n in range(len(rows))] for m in range(len(rows))]


def nodes(bus, phases):
    return bus + "".join(f".{'gabc'.index(x)}" for x in phases)


def in_opendss(connections, power):
    """Return each node's voltage, in per unit."""
    from opendssdirect import dss

    impedance = "r1=0.02 x1=0.15 r0=0.02 x0=0.15"
    script = [
        "clear",
        f"new circuit.feeder bus1=sub basekv=4.16 pu=1.03 {impedance}",
        f"new transformer.t phases=3 buses=[mill shop] conns=[{connections}] kvs=[4.16 0.48] "
        "kvas=[500 500] %rs=[0.55 0.55] xhl=4 taps=[0.975 1] ppm_antifloat=0",
    ]
    for n, (start, end, phases, r, x, c) in enumerate(LINES):
        script.append(
            f"new line.l{n} phases={len(phases)} bus1={nodes(start, phases)} "
            f"bus2={nodes(end, phases)} length=1 rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}]"
        )
    for n, (bus, phases, kw, kvar) in enumerate(LOADS):
        kv = VOLTS[bus] / 1e3 / (math.sqrt(3) if phases[1] == "g" else 1)
        script.append(
            f"new load.d{n} bus1={nodes(bus, phases)} phases={3 if len(phases) > 2 else 1} "
            f"conn={'wye' if 'g' in phases else 'delta'} kv={kv} kw={kw} kvar={kvar} model=2"
        )
    script.append(f"new capacitor.filter bus1=yard conn=delta kv=0.48 kvar={power * 0.1086 / 1e3}")
    for line in (*script, "set voltagebases=[4.16 0.48]", "calcvoltagebases", "solve"):
        dss.Text.Command(line)
    assert dss.Solution.Converged()
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(("group", "connections"), [("Dyn1", "delta wye"), ("YNyn0", "wye wye")])
def test_an_unbalanced_feeder_agrees_with_opendss_on_each_phase(group, connections):
    """The inverter is stopped, so that only its filter's capacitor is on the feeder."""
    power = 50e3
    expected = in_opendss(connections, power)
    signals = {x: f"{x[:-2]}.v_{' abc'[int(x[-1])]}_rms" for x in expected}
    lines = [
        {"name": f"l{n}", "from": start, "to": end, "phases": phases, "r_ohm": matrix(r)}
        | {"l_h": matrix(x, 1 / OMEGA), "c_f": matrix(c, 1e-9)}
        for n, (start, end, phases, r, x, c) in enumerate(LINES)
    ]
    transformer = {"name": "t", "from": "mill", "to": "shop", "power_va": 500e3, "tap": 0.975}
    scenario = hil.Scenario(
        duration_s=0.1,
        bus="yard",
        ratings={"power_va": power, "voltage_v": 480},
        grid={"bus": "sub"},
        line={"r_ohm": 0.02, "l_h": 0.15 / OMEGA},
        initial={"grid_voltage": 1.03, "state": "stopped"},
        buses=[{"name": name, "voltage_v": volts} for name, volts in VOLTS.items()],
        lines=lines,
        transformers=[transformer | {"vector_group": group, "r": 0.011, "x": 0.04}],
        loads=[
            {"name": f"d{n}", "bus": bus, "phases": phases, "p_w": kw * 1e3, "q_var": kvar * 1e3}
            for n, (bus, phases, kw, kvar) in enumerate(LOADS)
        ],
        signals=list(signals.values()),
    )
    result = hil.run(scenario)
    assert len(expected) == 18 and np.ptp(list(expected.values())) > 0.05
    for node, signal in signals.items():
        bus, _, key = signal.partition(".")
        assert result.trace[signal][-1] == approx(expected[node], abs=1e-4), signal
        assert result.flows["buses"][bus][key] == approx(expected[node], abs=1e-4), signal
