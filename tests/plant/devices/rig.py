"""A bus on the source, which no inverter reaches, in SI."""

import math

import numpy as np

import hil

POWER_VA = 100e3
TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


def site(volts=400, hz=50, r_ohm=0.02, l_h=2e-4, closing_s=None, **keys):
    """The devices are on the bus "b". With `closing_s`, a breaker energises that."""
    buses = [{"name": name, "voltage_v": volts} for name in ("supply", "b")]
    breakers = [
        {"name": "apart", "from": "main", "to": "supply", "closed": False},
        {"name": "k", "from": "supply", "to": "b", "closed": closing_s is None},
    ]
    closing = [] if closing_s is None else [{"time_s": closing_s, "close": "k"}]
    return hil.Scenario(
        ratings={"power_va": POWER_VA, "voltage_v": volts, "frequency_hz": hz},
        grid={"bus": "supply"},
        line={"r_ohm": r_ohm, "l_h": l_h},
        buses=buses + keys.pop("buses", []),
        breakers=breakers,
        initial={"state": "stopped"} | keys.pop("initial", {}),
        events=closing + keys.pop("events", []),
        **keys,
    )


def amperes(trace, element, volts=400, power_va=POWER_VA):
    base = power_va * math.sqrt(2 / 3) / volts
    return np.array([trace[f"{element}.i_{x}"] for x in "abc"]) * base


def vector(phases):
    return 2 / 3 * TURNS @ phases


def error(ours, theirs):
    """The largest difference, over the peak."""
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def source_cards(volts, hz, r_ohm, l_h, from_s=0.0):
    """The source behind its line, up to the nodes a, b and c. It is 0 until `from_s`."""
    return "".join(
        f"B{x} s{x} 0 v={volts * (2 / 3) ** 0.5}*cos({math.tau * hz}*time-{math.tau * n / 3})"
        f"*min(max((time-{from_s})*1e7,0),1)\nRs{x} s{x} m{x} {r_ohm}\nLs{x} m{x} {x} {l_h}\n"
        for n, x in enumerate("abc")
    )
