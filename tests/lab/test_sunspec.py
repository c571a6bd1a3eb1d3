"""Other makers' SunSpec devices: older models, percentages, ratings and sleeping points."""

import json
import math

import numpy as np
import pytest
from pytest import approx

import hil
from controller import Mode
from hil.cli.lab import status
from tests.lab.procedures import HASTY, STEP, carry_out, connected, once, reads, written
from tests.lab.third_party import NEWER, Inverter, both_links, older, served

pytestmark = [both_links, pytest.mark.usefixtures("unhurried")]
PERCENT_ONLY = {
    **dict.fromkeys(["704.WSet", "704.VarSet"]),
    **{"704.WSetMod": 0, "704.WSetPct": 500, "704.VarSetMod": 0, "704.VarSetPct": 100},
}
NO_VARS = dict.fromkeys(["704.VarSet", "704.VarSetEna", "704.VarSetMod"])


class LowWordFirst(Inverter):
    """Its numbers of two registers are the other way round on the wire."""

    def obey(self, request):
        self._swap()
        try:
            return super().obey(request)
        finally:
            self._swap()

    def behave(self, request):
        self._swap()
        super().behave(request)
        self._swap()

    def _swap(self):
        for at, point in self.layout.values():
            if point["size"] == 2 and point["type"] != "string":
                self.words[at], self.words[at + 1] = self.words[at + 1], self.words[at]


@pytest.mark.parametrize("models", [NEWER, older(113)], ids=["integers", "floats"])
def test_swapped_words_are_refused_by_name_and_confirm_no_stop(link, models):
    inverter = LowWordFirst(models=models)
    with connected(inverter, link, HASTY) as device:
        for attempt in (
            device.measure,
            lambda: device.read("WSet" if models is NEWER else "W"),
            lambda: device.set(p_ref=0.1),
            lambda: carry_out(device),
            lambda: hil.log_device(device, duration_s=60),
        ):
            with pytest.raises(hil.LinkError, match=r"word order\. Put order=cdab"):
                attempt()
        assert not inverter.writes
        with pytest.raises(hil.LinkError, match=r"NOT CONFIRMED.*word order"):
            device.stop()
        assert not inverter.running
    with connected(inverter, link, "timeout_s=30&order=cdab") as device:
        device.set(p_ref=0.8)
        device.start()
        assert device.measure(["p", "frequency_hz"]) == approx({"p": 0.8, "frequency_hz": 50})
        assert inverter[f"{inverter.model}.W"] == 8000


def only(models, *numbers):
    return {number: models[number] for number in numbers}


@pytest.mark.parametrize("model", [101, 102, 103, 111, 112, 113])
def test_the_older_models_are_read_and_commanded(link, model):
    inverter = Inverter(models=older(model))
    with connected(inverter, link) as device:
        expected = {"p": 0.5, "q": 0.1, "e_mag": 1, "frequency_hz": 50, "p_ref": 0.5, "q_ref": 0.1}
        assert device.measure() == approx(expected | {"state": Mode.RUNNING})
        assert device.read("ActWh", "WRtg") == {"ActWh": 123456, "WRtg": 10000}
        device.set(p_ref=0.25, q_ref=-0.3)
        assert (inverter["123.WMaxLimPct"], inverter["123.VArWMaxPct"]) == (250, -300)
        assert written(inverter, "123.WMaxLim_Ena") == [1]  # which is what latches the value
        for beyond in ({"p_ref": -0.1}, {"q_ref": -0.41}, {"q_ref": 0.61}):
            with pytest.raises(hil.InputError, match="outside the device's range"):
                device.set(**beyond)
        device.stop()
        assert inverter["123.Conn"] == 0
        device.start()
    assert inverter[f"{model}.W"] == 2500


def test_a_procedure_runs_on_the_older_models_and_arms_no_timer_that_lifts_the_limit(link):
    inverter = Inverter({"123.WMaxLimPct_RvrtTms": 60, "121.VRef": None}, older(103))
    found = inverter.settings()
    checks = [{"kind": "mean", "signal": "e_mag", "min": 0.99, "max": 1.01}]
    with connected(inverter, link) as device:
        result = carry_out(device, STEP.changed(duration_s=2, checks=checks), rate_hz=3)
    assert result.passed and result.trace["p"][-1] == 0.6
    assert written(inverter, "123.WMaxLimPct_RvrtTms") == [0, 60] and inverter.settings() == found
    notes = " ".join(result.notes)
    assert "no time-out" in notes and "p_ref was a limit" in notes and "scenario's 400 V" in notes


def test_a_device_with_few_models_is_read_and_the_url_gives_what_it_lacks(link):
    with connected(Inverter(models=only(older(103), 1, 103, 120)), link) as device:
        assert device.measure(["p", "voltage_v"]) == {"p": 0.5, "voltage_v": 400}
        assert device.unknown_ratings == ("voltage_v",) and "e_mag" not in device.measure()
    with served(Inverter(models=only(older(103), 1, 103)), link) as url:
        with pytest.raises(hil.LinkError, match=r"\?rated_power_va="):
            hil.Device(url)
        with hil.Device(f"{url}&rated_power_va=20000&rated_voltage_v=380") as device:
            assert device.measure(["p", "e_mag"]) == approx({"p": 0.25, "e_mag": 400 / 380})


def test_a_rated_voltage_from_line_to_neutral_is_recognised(link):
    with connected(Inverter({"702.VNomRtg": 230}), link) as device:
        assert device.ratings.voltage_v == approx(230 * math.sqrt(3))


def test_the_rated_frequency_of_a_stopped_device_is_unknown(link, capsys):
    with served(Inverter({"701.Hz": 0, "701.InvSt": 0}), link) as url:
        status(url)
        assert "400 V, rated frequency unknown" in capsys.readouterr().out
        status(url, as_json=True)
        assert json.loads(capsys.readouterr().out)["ratings"]["frequency_hz"] is None


def test_scale_factors_are_read_at_each_poll_and_each_write(link):
    inverter = Inverter(models=older(103))
    with connected(inverter, link) as device:
        inverter.update({"103.W": 25000, "103.W_SF": -1, "123.WMaxLimPct_SF": -2})
        assert device.measure()["p"] == 0.25
        device.set(p_ref=0.3)
        assert inverter["123.WMaxLimPct"] == 3000
        inverter["123.WMaxLimPct_SF"] = None
        with pytest.raises(hil.InputError, match="no p_ref that can be written"):
            device.set(p_ref=0.4)


def test_points_of_a_sleeping_device_are_nan_and_then_have_values(link):
    awake = {f"701.{name}": NEWER[701][name] for name in ("W", "Var", "LLV", "LNV", "Hz", "W_SF")}
    inverter, looks = Inverter(dict.fromkeys(awake)), iter([False, True])
    with connected(inverter, link) as device:
        once(inverter, lambda: next(looks), lambda: inverter.update(awake))
        trace = hil.log_device(device, duration_s=0.8, rate_hz=5).trace
    for name, value in {"p": 0.5, "q": 0.1, "e_mag": 1, "frequency_hz": 50}.items():
        assert np.isnan(trace[name][0]) and trace[name][-1] == value


def test_ratings_that_come_a_little_later_are_waited_for(link):
    rated = {"702.WMaxRtg": 10000, "702.VAMaxRtg": 10000}
    inverter, looks = Inverter(dict.fromkeys(rated)), iter([False, True])
    once(inverter, lambda: next(looks), lambda: inverter.update(rated))
    with connected(inverter, link) as device:
        assert device.ratings.power_va == 10000


BEYOND = {
    "no charging": ({"702.WChaRteMaxRtg": 0}, {"p_ref": -0.1}, {"p_ref": 0.9}),
    "no discharging": ({"702.WDisChaRteMaxRtg": 0}, {"p_ref": 0.1}, {"p_ref": -0.9}),
    "no battery": (
        {"702.WChaRteMaxRtg": 0, "702.WDisChaRteMaxRtg": 0},
        {"p_ref": -0.1},
        {"p_ref": 0.9},
    ),
    "no absorbing": ({"702.VarMaxAbsRtg": 0}, {"q_ref": -0.1}, {"q_ref": 0.5}),
    "no injecting": ({"702.VarMaxInjRtg": 0}, {"q_ref": 0.1}, {"q_ref": -0.5}),
    "derated watts": ({"702.WMax": 6000}, {"p_ref": 0.61}, {"p_ref": 0.6}),
    "derated vars": ({"702.VarMaxInj": 2000}, {"q_ref": 0.21}, {"q_ref": 0.2}),
    "derated VA": ({"702.VAMax": 6000}, {"q_ref": 0.34}, {"q_ref": 0.33}),
    "curtailed": (
        {"704.WMaxLimPct": 40, "704.WMaxLimPctEna": 1, "704.WMaxLimPct_SF": 0},
        {"p_ref": 0.41},
        {"p_ref": 0.4},
    ),
    "90 percent in force": (
        {"704.WSetMod": 0, "704.WSetPct": 900, "704.WSet": 0},
        {"q_ref": 0.44},
        {"q_ref": 0.43},
    ),
    "vars that cannot be read": (
        {"704.VarSetMod": 2, "704.VarSetPct": 1000, "701.Var": 8000},
        {"p_ref": 0.61},
        {"p_ref": 0.6},
    ),
}


@pytest.mark.parametrize("case", BEYOND)
def test_ratings_and_deratings_are_respected(link, case):
    points, beyond, within = BEYOND[case]
    inverter = Inverter(points)
    with connected(inverter, link) as device:
        with pytest.raises(hil.InputError, match="Nothing was written"):
            device.set(**beyond)
        assert not inverter.writes
        device.set(**within)
        assert device.measure(within) == approx(within)


def test_a_derating_that_comes_later_is_respected_and_told_in_watts(link):
    inverter = Inverter({"702.WMax": 10000})
    with connected(inverter, link) as device:
        inverter["702.WMax"] = 3000
        with pytest.raises(hil.InputError, match="-3000 to 3000 W"):
            device.set(p_ref=0.4)


IN_FORCE = [
    ({"704.WSetMod": 0, "704.WSetPct": 900}, "p_ref", 0.9),
    ({"704.WSetMod": 0, "704.WSetPct": 900, "702.WMax": 5000}, "p_ref", 0.45),
    ({"704.WSetEna": 0}, "p_ref", math.nan),
    ({"704.VarSetMod": 0, "704.VarSetPct": 500, "702.WMax": 8000}, "q_ref", 0.4),
    ({"704.VarSetMod": 1, "704.VarSetPct": -500, "702.VarMaxAbsRtg": 4000}, "q_ref", -0.2),
    ({"704.VarSetMod": 3, "704.VarSetPct": 500, "702.VAMax": 6000}, "q_ref", 0.3),
]


@pytest.mark.parametrize(("points", "signal", "expected"), IN_FORCE)
def test_the_set_point_in_force_is_the_one_that_is_read(link, points, signal, expected):
    with connected(Inverter(points), link) as device:
        assert device.measure()[signal] == approx(expected, nan_ok=True)


def test_a_procedure_runs_in_percent_of_the_derated_power(link):
    inverter = Inverter(PERCENT_ONLY | {"702.WMax": 8000})
    with connected(inverter, link) as device:
        assert carry_out(device).passed
    assert written(inverter, "704.WSetPct") == [250, 750, 500]


def test_a_procedure_runs_without_vars_unless_it_asks_for_some(link):
    inverter = Inverter(NO_VARS)
    with connected(inverter, link) as device:
        with pytest.raises(hil.InputError, match="no q_ref that can be written"):
            carry_out(device, STEP.changed(initial={"q_ref": 0.1}))
        assert not inverter.writes
        result = carry_out(device)
    assert result.passed and "no reactive set point" in " ".join(result.notes)


@pytest.mark.parametrize("delay_s", [300, 0])
def test_the_enter_service_delay_is_waited_for_and_never_shortened(link, delay_s, monkeypatch):
    """Without the stated delay, the same start is too slow."""
    monkeypatch.setattr("hil.lab.procedures.procedure.START_PATIENCE_S", 0)
    inverter = Inverter({"703.ES": 0, "703.ESDlyTms": delay_s}, only(NEWER, 1, 701, 702, 703, 704))
    inverter.become(0)
    inverter.obeys, looks, said = False, iter(range(5, -1, -1)), []

    def enter_service():
        inverter.obeys = True
        inverter.become(3)

    once(inverter, lambda: inverter["703.ES"] and not next(looks), enter_service)
    with connected(inverter, link) as device:
        result = carry_out(device, say=said.append)
    assert result.passed == bool(delay_s) and not written(inverter, "703.ESDlyTms")
    assert "may wait 300 s" in said[0] if delay_s else "was not running" in result.reasons[0]


def test_a_check_on_a_point_that_never_comes_is_refused(link, monkeypatch):
    monkeypatch.setattr("hil.lab.procedures.planning.WAKING_S", 0)
    inverter = Inverter({"701.Var": None})
    with connected(inverter, link) as device, pytest.raises(hil.InputError, match="not report q"):
        carry_out(device, STEP.changed(duration_s=1, checks=[{"signal": "q", "max": 1}]))
    assert not inverter.writes and any(reads(inverter, x, "701.Var") for x in inverter.requests)


@pytest.mark.parametrize("unused", [714, 122])
def test_a_model_that_is_not_needed_may_be_refused(link, unused):
    models = only(older(103), 1, 103) | {unused: {}} | only(older(103), 120, 121, 123)
    inverter = Inverter(models=models)
    del inverter.words[inverter.layout[f"{unused}.L"][0] + 5]
    with connected(inverter, link) as device:
        assert device.measure()["p"] == 0.5 and device.read()["103.W"] == 5000
        assert carry_out(device).passed


LAGS = {"123.WMaxLimPct_WinTms": 30, "123.WMaxLimPct_RmpTms": 20, "123.VArPct_RmpTms": 1}


def test_timers_that_would_put_off_a_set_point_are_allowed_for(link):
    inverter, said = Inverter(LAGS, older(103)), []
    found = inverter.settings()
    with connected(inverter, link) as device:
        result = carry_out(device, say=said.append)
    names = [request.name for request in inverter.writes]
    assert result.passed and inverter.settings() == found
    for name in list(LAGS)[:2]:
        assert written(inverter, name) == [0, LAGS[name]]
        assert names.index(name) < names.index("123.WMaxLimPct")
    assert "123.VArPct_RmpTms" not in names and "may take 1 s" in said[0]


def test_such_a_timer_that_cannot_be_cleared_fails_the_procedure(link):
    inverter = Inverter(LAGS, older(103))
    inverter.quirk = lambda x: x.exception(2) if x.words and x.name in LAGS else None
    with connected(inverter, link) as device:
        result = carry_out(device)
    assert result.findings[0].kind == "late_event" and not written(inverter, "123.WMaxLimPct")
