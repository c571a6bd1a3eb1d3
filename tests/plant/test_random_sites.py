"""Seeded random sites, from a scenario's keys to its trace, against ngspice in SI."""

import math

import numpy as np
import pytest

import hil
from tests.support import spice

W, POWER_VA, VOLTS = 2 * math.pi * 50, 100e3, {"mv": 1000, "lv": 400}
CLOSE_S, FAULTS_S, CLEAR_S, OPEN_S, END_S = 0.012, (0.016, 0.02), 0.008, 0.03, 0.045
RAMP_S, VDC = 0.01, 750
# The two ends of the windings on each limb, high side and low side. N is the star point.
GROUPS = {
    "Dyn11": (["ab", "bc", "ca"], ["aN", "bN", "cN"]),
    "Dyn1": (["ac", "ba", "cb"], ["aN", "bN", "cN"]),
    "Dyn5": (["ab", "bc", "ca"], ["Na", "Nb", "Nc"]),
    "YNyn0": (["aN", "bN", "cN"], ["aN", "bN", "cN"]),
    "YNd1": (["aN", "bN", "cN"], ["ab", "bc", "ca"]),
}


class OpenLoop:
    """A sine that rises with the source."""

    def __init__(self, setup, angle=0.0):
        self.period_s, self.angle, self.k = setup.sample_period_s, angle, -1

    def step(self, given, out):
        self.k += given.command == 1 or self.k >= 0
        time_s = self.k * self.period_s
        size = min(time_s / RAMP_S, 1) * 400 * (2 / 3) ** 0.5 / VDC
        turned = W * time_s + self.angle
        out.duty = [0.5 + size * math.cos(turned - 2 * math.pi * n / 3) for n in range(3)]
        out.gates = self.k >= 0


def random_site(seed):
    rng, buses = np.random.default_rng(seed), [f"b{n}" for n in range(6)]
    group = list(GROUPS)[seed % len(GROUPS)]
    ends = [(rng.integers(n), n) for n in range(1, 5)] + [rng.choice(5, 2, replace=False)]
    lines = []
    for k, (start, end) in enumerate(ends):
        spread, line = rng.uniform(0, 0.01, (3, 3)), {"name": f"l{k}"}
        line |= {"from": buses[start], "to": buses[end], "r_ohm": rng.uniform(0.02, 0.1)}
        if k % 2:
            line |= {"l_h": (spread @ spread.T + 1e-4 * np.eye(3)).tolist()}
        else:
            line |= {"l_h": rng.uniform(1e-4, 3e-4), "l0_h": 6e-4, "r0_ohm": 3 * line["r_ohm"]}
        lines.append(line | {"c_f": float(rng.choice([0, 0, 40e-6]))})
    lines[-1]["series_c_f"] = 0.1
    loads = [
        {"name": f"d{k}", "bus": buses[k], "phases": str(rng.choice(["abc", "abcg", "bg", "ac"]))}
        | {"p_w": rng.uniform(5e3, 40e3), "q_var": float(rng.choice([0, 8e3, -4e3]))}
        for k in (*rng.choice(5, 3, replace=False), 5)
    ]
    faults = [
        {"bus": buses[k], "phases": str(rng.choice(["ag", "bcg", "ab", "abcg"])), "r_ohm": 0.3}
        for k in rng.choice(5, 2, replace=False)
    ]
    angle = -math.radians(30 * int(group.lstrip("DYNdyn")))
    transformer = {"name": "t", "from": "mv", "to": "b0", "power_va": 250e3, "vector_group": group}
    return {
        "duration_s": END_S,
        "open_end": True,
        "ratings": {
            "power_va": POWER_VA,
            "voltage_v": 400,
            "frequency_hz": 50,
            "dc_voltage_v": VDC,
        },
        "filter": {"l_i": 0.08, "r_i": 0.01, "c": 0.05, "l_g": 0.05, "r_g": 0.01, "r_c": 0.1},
        "parameters": {"angle": angle + 0.1},
        "bus": buses[rng.integers(5)],
        "inverters": [
            {"name": "twin", "bus": buses[rng.integers(5)], "state": "stopped"}
            | {
                "ratings": {"power_va": 40e3, "voltage_v": 380},
                "controller": {"sample_rate_hz": 5e3},
            }
        ],
        "grid": {"bus": "mv"},
        "line": {"r_ohm": 0.05, "l_h": 1e-3},
        "initial": {"grid_voltage": 0, "state": "stopped"},
        "buses": [{"name": x, "voltage_v": VOLTS.get(x, 400)} for x in ("mv", *buses)],
        "transformers": [transformer | {"r": 0.012, "x": 0.05, "tap": 1.025, "magnetising": 0.02}],
        "lines": lines,
        "loads": loads,
        "breakers": [{"name": "k", "from": "b4", "to": "b5", "closed": False}],
        "signals": ["t.i_abc", "l1.i_abc", "k.i_abc", "b3.v_abc"],
        "events": [
            {"time_s": 0, "grid_voltage": 1, "ramp_s": RAMP_S},
            *({"time_s": 0, "inverter": name, "command": "start"} for name in ("main", "twin")),
            {"time_s": CLOSE_S, "close": "k"},
            {"time_s": OPEN_S, "open": "k"},
            *({"time_s": t, "fault": x | {"clear_s": CLEAR_S}} for t, x in zip(FAULTS_S, faults)),  # noqa: B905
        ],
    }


def transformer_cards(given):
    """Three single-phase units, each an ideal transformer with its impedances on the low side."""
    cards, ohm = [], 400**2 / given["power_va"]
    for n, (high, low) in enumerate(zip(*GROUPS[given["vector_group"]], strict=True)):
        volts = [x / (3**0.5 if "N" in y else 1) for x, y in ((1000, high), (400, low))]
        ratio, base = volts[1] / volts[0] / given["tap"], ohm * (1 if "N" in low else 3)
        h1, h2 = ("0" if x == "N" else f"mv{x}" for x in high)
        l1, l2 = ("0" if x == "N" else f"b0{x}" for x in low)
        r, l = given["r"] * base / 2, given["x"] * base / 2 / W
        cards += [
            f"Et{n} t{n}0 {l2} {h1} {h2} {ratio}",
            f"Ft{n} {h1} {h2} Vt{n} {ratio}\nVt{n} t{n}0 t{n}1 0",
            f"Rt{n} t{n}1 t{n}2 {r}\nLt{n} t{n}2 t{n}3 {l}",
            f"Lm{n} t{n}3 {l2} {base / given['magnetising'] / W}",
            f"Ru{n} t{n}3 t{n}4 {r}\nLu{n} t{n}4 {l1} {l}",
        ]
    return cards


def line_cards(line):
    name, cards = line["name"], []
    l = np.array(line["l_h"])
    l = l if l.ndim else l * np.eye(3) + (line["l0_h"] - l) / 3
    mutual_r = (line.get("r0_ohm", line["r_ohm"]) - line["r_ohm"]) / 3
    total = " + ".join(f"i(L{name}{x})" for x in "abc")
    for n, x in enumerate("abc"):
        at, m, end = f"{name}{x}", (n + 1) % 3, f"{line['to']}{x}"
        cards += [
            f"V{at} {line['from']}{x} {at}0 0\nR{at} {at}0 {at}1 {line['r_ohm']}",
            f"B{at} {at}1 {at}2 v={mutual_r} * ({total})\nL{at} {at}2 {at}3 {l[n, n]}",
            f"K{at} L{at} L{name}{'abc'[m]} {l[n, m] / np.sqrt(l[n, n] * l[m, m])}",
            f"C{at} {at}3 {end} {line['series_c_f']}" if "series_c_f" in line else "",
            "" if "series_c_f" in line else f"Vend{at} {at}3 {end} 0",
            f"Ca{at} {at}0 0 {line['c_f'] / 2}\nCb{at} {end} 0 {line['c_f'] / 2}"
            * (line["c_f"] > 0),
        ]
    return cards


def load_cards(load):
    name, phases, power = load["name"], load["phases"], complex(load["p_w"], load["q_var"])
    legs = [(x, "0") for x in phases[:-1]] if "g" in phases else [(x, f"{name}n") for x in phases]
    volts = 200 if phases == "ac" else 400 / 3**0.5
    z, cards = volts**2 / (power / len(legs)).conjugate(), [f"Rn{name} {name}n 0 1e6"]
    for x, star in legs:
        at = f"{name}{x}"
        cards.append(f"R{at} {load['bus']}{x} {at} {z.real}")
        rest = f"L{at} {at} {star} {z.imag / W}" if z.imag > 0 else f"V{at} {at} {star} 0"
        cards.append(f"C{at} {at} {star} {-1 / (z.imag * W)}" if z.imag < 0 else rest)
    return cards


def inverter_cards(unit, bus, trace, plant):
    name, f, ohm = unit.name, unit.filter, unit.ratings.impedance_base_ohm
    period_s = 1 / unit.controller.sample_rate_hz
    cards = [f"Rlow{name} low{name} 0 1e6\nRstar{name} star{name} 0 1e6"]
    for x in "abc":
        duties = trace[f"twin.duty_{x}"][::2] if name == "twin" else trace[f"duty_{x}"]
        duties, at = [0.5, *duties], f"{name}{x}"
        held = [(k * period_s + t, VDC * d) for k, d in enumerate(duties) for t in (1e-9, period_s)]
        points = spice.pulses(duties, period_s, VDC) if plant == "switched" else held
        cards += [
            f"V{at} {at}0 low{name} {spice.piecewise(points)}",
            f"Ri{at} {at}0 {at}1 {f.r_i * ohm}\nLi{at} {at}1 {at}2 {f.l_i * ohm / W}",
            f"Rc{at} {at}2 {at}3 {f.r_c * ohm}\nC{at} {at}3 star{name} {f.c / ohm / W}",
            f"Rg{at} {at}2 {at}4 {f.r_g * ohm}\nLg{at} {at}4 {bus}{x} {f.l_g * ohm / W}",
        ]
    return cards


def site_cards(site, scenario, trace, plant):
    cards = [".options method=gear abstol=1e-6 vntol=1e-4 chgtol=1e-10 itl4=100"]
    cards += transformer_cards(site["transformers"][0])
    for n, x in enumerate("abc"):
        peak, lag = 1000 * (2 / 3) ** 0.5, 2 * np.pi * n / 3
        wave = f"{peak} * min(time / {RAMP_S}, 1) * cos({W} * time - {lag})"
        cards += [f"Bs{x} s{x} 0 v={wave}\nRs{x} s{x} r{x} 0.05\nLs{x} r{x} mv{x} 1e-3"]
        cards += [f"Rg{bus['name']}{x} {bus['name']}{x} 0 1e6" for bus in site["buses"]]
        cards.append(spice.pole(f"k{x}", f"b4{x}", f"b5{x}", 1e-3, CLOSE_S, OPEN_S))
    for n, event in enumerate(site["events"][5:]):
        fault, times = event["fault"], (event["time_s"], event["time_s"] + CLEAR_S)
        point = "0" if "g" in fault["phases"] else f"point{n}"
        cards.append(f"Rpoint{n} point{n} 0 1e6")
        for x in fault["phases"].strip("g"):
            cards.append(
                spice.pole(f"f{n}{x}", f"{fault['bus']}{x}", point, fault["r_ohm"], *times)
            )
    cards += [card for line in site["lines"] for card in line_cards(line)]
    cards += [card for load in site["loads"] for card in load_cards(load)]
    for unit, bus in zip(scenario.units, (site["bus"], site["inverters"][0]["bus"]), strict=True):
        cards += inverter_cards(unit, bus, trace, plant)
    return "\n".join(cards)


def worst_error(site, plant, folder, simulated=None):
    """Return the largest error of any three-phase quantity, over its own peak."""
    scenario = hil.Scenario.model_validate(simulated or site)
    trace = hil.run(scenario, plant=plant, controller=OpenLoop).trace
    amperes = POWER_VA * (2 / 3) ** 0.5 / 400
    compared = {
        "t.i_{}": ("i(Ls{})", amperes * 0.4),
        "l1.i_{}": ("i(Vl1{})", amperes),
        "k.i_{}": ("i(Vk{})", amperes),
        "ig_{}": ("i(Lgmain{})", amperes),
        "twin.i_{}": ("i(Litwin{})", 40e3 * (2 / 3) ** 0.5 / 380),
        "b3.v_{}": ("v(b3{})", 400 * (2 / 3) ** 0.5),
    }
    # A switching acts at its sample, and ngspice shows what comes before it.
    kept = np.setdiff1d(range(1, len(trace)), np.round(np.array([CLOSE_S, *FAULTS_S]) * 1e4))
    probes = [probe.format(x) for probe, _ in compared.values() for x in "abc"]
    cards = site_cards(site, scenario, trace, plant)
    theirs = np.array(spice.simulate(cards, probes, trace["time_s"][kept], folder, 3e-6))
    errors = {}
    for (signal, (_, base)), other in zip(compared.items(), np.split(theirs, 6), strict=True):
        ours = base * np.array([trace[signal.format(x)][kept] for x in "abc"])
        errors[signal] = np.abs(ours - other).max() / np.abs(other).max()
    return max(errors.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 8])  # ngspice gives up on 6
def test_faults_and_switchings_agree_with_ngspice(seed, tmp_path):
    assert worst_error(random_site(seed), "switched" if seed % 4 == 3 else "full", tmp_path) < 0.01


@pytest.mark.slow
def test_another_vector_group_does_not(tmp_path):
    site = random_site(0)
    other = site | {"transformers": [site["transformers"][0] | {"vector_group": "Dyn1"}]}
    assert worst_error(site, "full", tmp_path, other) > 0.1
