"""A small site whose figures can be worked out by hand: 100 kVA at 400 V, so 1 pu is 1.6 Ω."""

import math

import tomli_w

import hil

RATINGS = {"power_va": 100e3, "voltage_v": 400, "frequency_hz": 50}
TRANSFORMER = {"name": "t1", "from": "mv", "to": "lv", "power_va": 200e3, "r": 0.01, "x": 0.04}
LINE = 0.002 + 0.01j
SECOND = {"name": "pv", "bus": "lv", "ratings": {"power_va": 50e3}, "p_ref": 0.4}


def site_keys(cable=0.01 + 0.04j, group="Dyn11", tap=1.0, **more):
    """The grid's impedance at the shed is LINE + 0.005 + 0.02j + `cable`."""
    ohm = {"r_ohm": 1.6 * cable.real, "l_h": 1.6 * cable.imag / (100 * math.pi)}
    volts = {"mv": 11000, "lv": 400, "shed": 400}
    return {
        "ratings": RATINGS,
        "bus": "shed",
        "grid": {"bus": "mv"},
        "line": {"r": LINE.real, "l": LINE.imag},
        "buses": [{"name": name, "voltage_v": x} for name, x in volts.items()],
        "transformers": [TRANSFORMER | {"vector_group": group, "tap": tap}],
        "lines": [{"name": "cable", "from": "lv", "to": "shed", **ohm}],
    } | more


def site_file(folder, **keys):
    (path := folder / "site.toml").write_text(tomli_w.dumps(site_keys(**keys)))
    return path


def at_the_site(duration_s=0.3, **keys):
    return hil.Scenario(duration_s=duration_s, **{"initial": {"p_ref": 0.5}} | site_keys(**keys))


def load(p_w, **keys):
    return [{"name": "works", "bus": "shed", "p_w": p_w, **keys}]
