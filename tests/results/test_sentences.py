"""Each kind of check and of finding is told in a sentence, with units and few digits."""

import re
from typing import get_args
from xml.etree import ElementTree

import pytest

import hil
from hil.core.phasor_signals import phasor_signals
from hil.core.signal_words import words_for
from hil.core.signals import SIGNALS
from hil.results.checks.words import ERRORS
from hil.results.findings import SENTENCES
from hil.scenarios.checks import UNITS, Kind
from hil.scenarios.source import ErrorLimits
from tests.support.scenarios import saved, steady


def said(kind, signal, value, bound, limit, name=None, unit="pu", **more):
    kept = value is not None and (value <= limit if bound == "max" else value >= limit)
    keys = {"from_s": 5.4, "to_s": 8.4, "source": None, "margin": None, "at_s": 6.123456789}
    keys |= {"name": name or (signal if kind == "range" else f"{signal} {kind}".strip())}
    keys |= {"verdict": "pass" if kept else "fail", "unit": UNITS.get(kind, unit)} | more
    check = hil.CheckResult(kind=kind, signal=signal, value=value, bound=bound, limit=limit, **keys)
    return check.describe()


@pytest.mark.parametrize(
    ("check", "sentence"),
    [
        (
            ("change", "p", 1.26699, "max", -0.02, "P opposes it"),
            'The check "P opposes it" failed: from 5.4 to 8.4 s, the active power (p) rose by '
            "1.27 pu, but must fall by at least 0.02 pu.",
        ),
        (
            ("net_change", "twin.q", -0.0312345, "min", -0.02),
            "From 5.4 to 8.4 s, the reactive power (twin.q) fell by 0.0312 pu in the end, but may "
            "fall by 0.02 pu at most.",
        ),
        (
            ("range", "i_mag", 1.2000412, "max", 1.2),
            "The current (i_mag) reached 1.20004 pu at 6.1235 s, above the limit of 1.2 pu.",
        ),
        (
            ("range", "frequency_hz", 59.91234, "min", 59.5, None, "Hz"),
            "The frequency (frequency_hz) fell to 59.912 Hz at 6.1235 s, above the limit of "
            "59.5 Hz.",
        ),
        (("range", "gates", 0, "min", 1), "The gates were off at 6.1235 s, but must be on."),
        (
            ("mean", "idc", -2.31e-14, "max", -0.18),
            "From 5.4 to 8.4 s, the DC current (idc) had a mean of 0 pu, above the limit of "
            "-0.18 pu.",
        ),
        (
            ("overshoot", "p", 0.55912, "max", 0.3),
            "From 5.4 to 8.4 s, the active power (p) overshot by 55.9% of its step, above the "
            "limit of 30%.",
        ),
        (
            ("trip", "", 0.02931, "max", 0.02),
            "The trip came after 29.3 ms, above the limit of 20 ms.",
        ),
    ],
)
def test_a_check_says_what_happened_and_what_was_asked(check, sentence):
    assert said(*check) == sentence


@pytest.mark.parametrize("value", [None, 0.123456789, 0.7654321])
def test_every_kind_of_check_has_a_sentence(value):
    assert set(ERRORS) == {f"{measure}_error" for measure in ErrorLimits.model_fields}
    for kind in (*get_args(Kind), *ERRORS):
        sentence = said(kind, "ig_a", value, "max", 0.5, "Mine", order=5)
        assert re.fullmatch(r'The check "Mine" (passed|failed): [a-z][^{}]+\.', sentence)
        assert not re.search(r"None|\d{5}|[a-z]_[a-z]{2}", sentence), sentence


def test_every_kind_of_finding_has_a_sentence():
    numbers = {"time_s": 1.23456789, "value": 3.0, "frequency_hz": 1234.56789, "detail": "X."}
    for kind in SENTENCES:
        sentence = hil.Finding(kind=kind, **numbers).describe()
        assert sentence[0].isupper() and sentence.endswith(".")
        assert not re.search(r"None|\d{5}|e\+", sentence), sentence


def test_every_measured_signal_has_words():
    plain = {x for x in (*SIGNALS, *phasor_signals(["main"])) if "the signal" in words_for(x)}
    assert plain == {"time_s", "state", "fault", "gates"}


def test_a_run_names_its_band_its_fault_and_its_volts_in_junit_too(tmp_path):
    checks = [
        {"kind": "time_outside", "signal": "p_ref", "high": 0.4, "max": 0.01},
        {"kind": "trip", "fault": "over_current", "max": 0.02},
        {"signal": "vdc", "max": 390 / (208 * (2 / 3) ** 0.5)},
        {"signal": "state", "min": 0, "max": 0},
    ]
    hil.validate(saved(steady(duration_s=0.05, checks=checks), tmp_path), out=tmp_path / "out")
    case = ElementTree.parse(tmp_path / "out/junit.xml").find(".//testcase")
    assert case.find("failure").text.splitlines() == [
        "From 0 to 0.05 s, the set point of active power (p_ref) was above 0.4 pu for 50 ms at a "
        "stretch, above the limit of 10 ms.",
        "The inverter had to trip on over current, and no such trip came from 0 to 0.05 s.",
        "The DC voltage (vdc) reached 400 V at 0 s, above the limit of 390 V.",
        "The state of the inverter was running at 0 s, but must be stopped.",
    ]
    assert "pass: The state of the inverter was running" in case.find("system-out").text
