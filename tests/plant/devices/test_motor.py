"""The induction motor against its textbook equations, with both fluxes as states."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid
from scipy.optimize import brentq

import hil
from tests.plant.devices import rig

SMALL = {"r_s_ohm": 1.405, "r_r_ohm": 1.395, "l_ls_h": 5.839e-3, "l_lr_h": 5.839e-3}
SMALL |= {"l_m_h": 0.1722, "inertia_kg_m2": 0.0131, "torque_nm": 20, "torque_exponent": 2}
LARGE = {"r_s_ohm": 0.087, "r_r_ohm": 0.228, "l_ls_h": 0.801e-3, "l_lr_h": 0.801e-3}
LARGE |= {"l_m_h": 34.7e-3, "inertia_kg_m2": 0.6, "torque_nm": 100, "torque_exponent": 1}
R_LINE, L_LINE, CLOSING_S = 0.02, 2e-4, 0.0123


def textbook(m, volts, hz, time_s):
    """Return the stator's current, the speed, and all the energy that has gone anywhere."""
    l_s, l_r, l_m = m["l_ls_h"] + m["l_m_h"] + L_LINE, m["l_lr_h"] + m["l_m_h"], m["l_m_h"]
    to_currents, w = np.linalg.inv([[l_s, l_m], [l_m, l_r]]), math.tau * hz

    def rates(t, x):
        (i_s, i_r), speed = to_currents @ x[:2], x[2].real
        torque = 1.5 * 2 * (x[0].conjugate() * i_s).imag
        load = m["torque_nm"] * abs(2 * speed / w) ** m["torque_exponent"] * np.sign(speed)
        losses = 1.5 * (m["r_s_ohm"] * abs(i_s) ** 2 + m["r_r_ohm"] * abs(i_r) ** 2)
        return [
            volts * (2 / 3) ** 0.5 * np.exp(1j * w * t) - (m["r_s_ohm"] + R_LINE) * i_s,
            2j * speed * x[1] - m["r_r_ohm"] * i_r,
            (torque - load) / m["inertia_kg_m2"],
            losses + load * speed,
        ]

    x = solve_ivp(rates, time_s[[0, -1]], np.zeros(4, complex), t_eval=time_s, rtol=1e-7).y
    currents, speed = to_currents @ x[:2], x[2].real
    magnetic = (
        0.75 * (x[:2] * currents.conj()).real.sum(axis=0) - 0.75 * L_LINE * abs(currents[0]) ** 2
    )
    return (
        currents[0],
        2 * speed / w,
        (x[3].real + magnetic + m["inertia_kg_m2"] * speed**2 / 2)[-1],
    )


def start(motor, volts=400, hz=50, duration_s=0.4, **keys):
    motors = [{"name": "m", "bus": "b"} | motor]
    signals = ["m.i_abc", "m.speed", "m.p"]
    scenario = rig.site(volts, hz, motors=motors, signals=signals, duration_s=duration_s, **keys)
    return hil.run(scenario).trace


@pytest.mark.parametrize(
    ("motor", "volts", "hz", "rate_hz"), [(SMALL, 400, 50, 10_000), (LARGE, 460, 60, 4000)]
)
def test_a_start_follows_the_textbook_and_its_energy_balances(motor, volts, hz, rate_hz):
    closing_s = round(CLOSING_S * 2000) / 2000
    trace = start(motor, volts, hz, closing_s=closing_s, controller={"sample_rate_hz": rate_hz})
    trace = trace.between(closing_s, 0.4)
    current, speed, energy = textbook(motor, volts, hz, trace["time_s"])
    assert speed[-1] > 0.9
    assert rig.error(rig.vector(rig.amperes(trace, "m", volts)), current) < 0.003
    assert rig.error(trace["m.speed"], speed) < 0.005
    taken = trapezoid(trace["m.p"], trace["time_s"]) * rig.POWER_VA
    assert taken == pytest.approx(energy, rel=0.003)
    heavier = textbook(
        motor | {"inertia_kg_m2": 1.1 * motor["inertia_kg_m2"]}, volts, hz, trace["time_s"]
    )
    assert rig.error(trace["m.speed"], heavier[1]) > 0.02


def test_it_begins_at_the_slip_of_its_equivalent_circuit():
    m, w = LARGE | {"torque_nm": 198, "torque_exponent": 0}, math.tau * 59.5

    def spare_torque(slip):
        rotor, core = m["r_r_ohm"] / slip + 1j * w * m["l_lr_h"], 1j * w * m["l_m_h"]
        stator = m["r_s_ohm"] + R_LINE + 1j * w * (m["l_ls_h"] + L_LINE)
        i_r = 460 / 3**0.5 / (stator + rotor * core / (rotor + core)) * core / (rotor + core)
        return 3 * abs(i_r) ** 2 * m["r_r_ohm"] / slip / (w / 2) - 198

    speed = start(m, 460, 60, initial={"grid_frequency_hz": 59.5})["m.speed"]
    assert speed == pytest.approx((1 - brentq(spare_torque, 1e-4, 0.2)) * 59.5 / 60, abs=2e-5)


def test_a_load_that_it_cannot_turn_holds_it_still():
    trace = start(SMALL | {"torque_nm": 500, "torque_exponent": 0}, closing_s=0.01)
    assert not trace["m.speed"].any()


def test_a_typical_motor_takes_about_six_times_its_current_at_the_start():
    trace = start(
        {"power_w": 5e3, "load": 1.0, "torque_exponent": 2}, duration_s=1.5, closing_s=0.01
    )
    size = np.abs(rig.vector(rig.amperes(trace, "m")))
    assert 5 < size[1000:1400].mean() / size[-1] < 7
    assert trace["m.p"][-1] == pytest.approx(1.0, abs=0.05)
    assert 0.96 < trace["m.speed"][-1] < 0.99
