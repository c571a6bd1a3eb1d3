"""The generator against Park's equations, with the fluxes of its five windings as states."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid
from scipy.optimize import approx_fprime, fsolve

import hil
from hil.scenarios.tuning import tuned
from tests.plant.devices import rig

W, RATED_VA = math.tau * 50, 60e3
OHMS = 400**2 / RATED_VA
R_LINE, X_LINE = 0.03, 0.12
DIESEL = {"h_s": 0.7, "droop": 0.05, "x_d": 2.06, "x_q": 0.95, "x_transient": 0.398}
DIESEL |= {"x_subtransient": 0.254, "transient_s": 4.45, "subtransient_s": 0.066}
DIESEL |= {"subtransient_q_s": 0.075, "r_s": 0.01, "voltage_gain": 50, "exciter_s": 0.05}
DIESEL |= {
    "governor_gain": 8.4,
    "governor_reset_s": 0.5,
    "engine_s": 0.08,
    "p_ref_w": 0.5 * RATED_VA,
}
HEAVY = DIESEL | {"h_s": 3.0, "x_d": 1.2, "x_q": 0.7, "x_transient": 0.25, "x_subtransient": 0.15}


class Park:
    """On a source behind a line, whose reactance counts as the stator's leakage."""

    def __init__(self, g):
        self.g, x_l = g, g["x_subtransient"] / 2
        self.x_ad, x_aq = g["x_d"] - x_l, g["x_q"] - x_l
        x_f = 1 / (1 / (g["x_transient"] - x_l) - 1 / self.x_ad)
        x_kd = 1 / (1 / x_l - 1 / (g["x_transient"] - x_l))
        x_kq = 1 / (1 / x_l - 1 / x_aq)
        self.l = np.diag([x_l + X_LINE, x_f, x_kd, x_l + X_LINE, x_kq])
        self.l[:3, :3] += self.x_ad
        self.l[3:, 3:] += x_aq
        times = np.array([g["transient_s"], g["subtransient_s"], g["subtransient_q_s"]]) * W
        r_f, r_kd, r_kq = [self.x_ad + x_f, x_kd + g["x_transient"] - x_l, x_aq + x_kq] / times
        self.r = np.array([g["r_s"] + R_LINE, r_f, r_kd, g["r_s"] + R_LINE, r_kq])
        on_q = 1 + complex(g["r_s"], g["x_q"]) * 0.5
        self.field = abs(on_q) + (g["x_d"] - g["x_q"]) * 0.5 * math.sin(np.angle(on_q))

    def rates(self, x, source):
        """The currents are counted into the machine. Returns the rates in 1/s, and the current."""
        g, flux, (angle, speed, field, power, throttle) = self.g, x[:5], x[5:]
        i, v = np.linalg.solve(self.l, flux), source * np.exp(-1j * angle)
        driving = [
            v.real + speed * flux[3],
            field * self.r[1] / self.x_ad,
            0,
            v.imag - speed * flux[0],
            0,
        ]
        flux_rates = driving - self.r * i
        di, current = np.linalg.solve(self.l, flux_rates), complex(i[0], i[3])
        v -= complex(R_LINE, speed * X_LINE) * current + X_LINE * complex(di[0], di[3])
        p, gain = -(v * current.conjugate()).real, g["governor_gain"]
        wanted = throttle + gain * (1 - speed)
        given = np.clip(wanted, -0.1, 1)
        return np.array(
            [
                *flux_rates * W,
                W * (speed - 1),
                (power / speed + flux[0] * i[3] - flux[3] * i[0]) / (2 * g["h_s"]),
                (np.clip(self.field + g["voltage_gain"] * (1 - abs(v)), 0, 6) - field)
                / g["exciter_s"],
                (given - power) / g["engine_s"],
                (gain * (1 - speed - g["droop"] * (p - 0.5)) + given - wanted)
                / g["governor_reset_s"],
            ]
        ), -current * np.exp(1j * angle)

    def steady(self):
        return fsolve(
            lambda x: self.rates(x, 1)[0], [0.9, 1.1, 1, -0.4, -0.3, -1.1, 1, 1.4, 0.5, 0.5]
        )


def on_the_grid(generator, **keys):
    generators = [{"name": "g", "bus": "b", "power_va": RATED_VA} | generator]
    line = {"r_ohm": R_LINE * OHMS, "l_h": X_LINE * OHMS / W}
    return rig.site(generators=generators, signals=["g.i_abc", "g.speed", "g.p"], **line, **keys)


@pytest.mark.parametrize("generator", [DIESEL, HEAVY])
def test_it_starts_steady_and_follows_park_through_a_sag_with_a_jump(generator):
    events = [
        {"time_s": 0.05, "grid_voltage": 0.4, "grid_angle_deg": -15},
        {"time_s": 0.15, "grid_voltage": 1},
    ]
    trace = hil.run(on_the_grid(generator, duration_s=0.8, events=events)).trace
    park, time_s, jump = Park(generator), trace["time_s"], np.exp(-1j * math.radians(15))
    x, currents, speeds = park.steady(), [], []
    for first, last, source in ((0, 500, 1), (500, 1500, 0.4 * jump), (1500, 7995, jump)):
        times = time_s[first : last + 1 : 5]
        states = solve_ivp(
            lambda _, x, v=source: park.rates(x, v)[0], times[[0, -1]], x, t_eval=times, rtol=1e-6
        ).y.T
        x, speeds = states[-1], [*speeds, *states[:-1, 6]]
        currents += [park.rates(state, source)[1] for state in states[:-1]]
    ours = rig.vector(rig.amperes(trace, "g", 400, 400 * 1.5**0.5)) * np.exp(-1j * W * time_s)
    assert np.abs(ours[:500] - currents[0]).max() < 1e-4
    assert rig.error(ours[:7995:5], np.array(currents)) < 0.005
    assert rig.error(trace["g.speed"][:7995:5] - 1, np.array(speeds) - 1) < 0.015


def test_its_modes_are_those_of_park():
    scenario = on_the_grid(DIESEL, duration_s=1)
    joined = [x.model_dump() | {"closed": True} for x in scenario.breakers]
    tiny = {"ratings": {"power_va": 300}, "initial": {"state": "running"}, "breakers": joined}
    ours = hil.modes(scenario.changed(**tiny)).eigenvalues
    park = Park(DIESEL)
    for mode in np.linalg.eigvals(approx_fprime(park.steady(), lambda x: park.rates(x, 1)[0])):
        assert np.abs(ours - mode).min() < 0.015 * abs(mode)


def test_alone_it_takes_a_load_from_its_inertia_and_then_by_its_droop():
    loads = [{"name": "l", "bus": "supply", "p_w": 0.3 * RATED_VA, "kind": "power"}]
    generator = {"p_ref_w": 0, "h_s": 2.0, "engine_s": 50, "droop": 0.04, "r_s": 0}
    keys = {"loads": loads, "closing_s": 0.1, "initial": {"breaker": "open"}}
    trace = hil.run(on_the_grid(generator | {"governor_gain": 1e-6}, duration_s=0.6, **keys)).trace
    given = trapezoid(trace["g.p"], trace["time_s"])
    assert given > 0.1
    assert 2.0 * (1 - trace["g.speed"][-1] ** 2) == pytest.approx(given, rel=0.02)

    trace = hil.run(on_the_grid(generator | {"engine_s": 0.08}, duration_s=6, **keys)).trace
    assert trace["g.speed"][-1] == pytest.approx(1 - 0.04 * 0.3, abs=1e-5)


def alone(generators, loads, **keys):
    """Return a run of the bus "b" without a source. All powers are over RATED_VA."""
    generators = [
        {"name": f"g{n}", "bus": "b"} | own | {"power_va": size * RATED_VA}
        for n, (size, own) in enumerate(generators)
    ]
    loads = [
        {"name": f"l{n}", "bus": "b", "kind": kind, "p_w": p * RATED_VA, "q_var": q * RATED_VA}
        for n, (kind, p, q) in enumerate(loads)
    ]
    signals = [f"{x['name']}.{name}" for x in generators for name in ("p", "q", "speed")]
    keys |= {"initial": {"breaker": "open"}, "signals": signals, "duration_s": 0.02}
    return hil.run(rig.site(generators=generators, loads=loads, **keys))


@pytest.mark.parametrize("kind", ["impedance", "power"])
@pytest.mark.parametrize("sizes", [[1], [0.25, 0.33, 0.42]])
def test_an_island_of_generators_starts_on_their_droops_at_every_load(sizes, kind):
    """Equal droops share the load by the ratings. Below Q = −1 / x_q, a rotor is past 90°."""
    generators = [
        (x, {"voltage_gain": gain}) for x, gain in zip(sizes, (50, 20, 100), strict=False)
    ]
    for load in np.linspace(0.05, 0.9, 18):  # at 0.95, the machine with the least gain pulls out
        result = alone(generators, [(kind, load, 0.6 * load)])
        assert result.passed, load
        for n in range(len(sizes)):
            p, q, speed = (result.trace[f"g{n}.{x}"][-1] for x in ("p", "q", "speed"))
            assert p == pytest.approx(load, rel=0.1) and q > -1 / DIESEL["x_q"]
            assert speed == pytest.approx(1 - 0.05 * p, abs=1e-4)


@pytest.mark.parametrize("load", np.linspace(1.2, 2, 5))
def test_an_overloaded_generator_has_no_steady_state_though_it_may_stall(load):
    result = alone([(1, {})], [("impedance", load, 0.2 * load)])
    assert [x.kind for x in result.findings] == ["no_steady_state"]


def island(**keys):
    generators = [{"name": "g", "bus": "main", "power_va": 4500, "p_ref_w": 900, "h_s": 3}]
    return hil.Scenario(
        generators=generators,
        signals=["g.p", "g.speed"],
        load={"p": 1.2},
        initial={"breaker": "open", "p_ref": 0.2},
        **keys,
    )


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_it_shares_an_island_with_an_inverter_by_their_droops(plant):
    result = hil.run(
        island(duration_s=0.5, controller={"psi_deg": 90, "kappa_1": 0.01}), plant=plant
    )
    trace = result.trace
    assert result.passed
    assert np.ptp(trace["g.speed"]) < 1e-5
    slower, e_ref = 1 - trace["g.speed"].mean(), trace["e_ref"].mean()
    assert trace["g.p"].mean() == pytest.approx(0.2 + slower / 0.05, abs=1e-3)
    assert trace["p"].mean() == pytest.approx(0.2 + slower * e_ref**2 / 0.01, abs=2e-3)


def test_an_inverter_that_slips_against_a_generator_fails():
    events = [{"time_s": 0.1, "p_ref": -12}, {"time_s": 1.5, "p_ref": 0.2}]
    scenario = island(duration_s=4, events=events, controller={"psi_deg": 90, "kappa_1": 0.01})
    assert "pole_slip" in {x.kind for x in hil.run(scenario).findings}


@pytest.mark.parametrize("generator", [DIESEL, HEAVY | {"governor_gain": 20}])
def test_its_synchroniser_lets_an_event_close_its_breaker_without_a_blow(generator):
    keys = {
        "closing_s": 8,
        "duration_s": 8.03,
        "initial": {"grid_voltage": 1.05, "grid_frequency_hz": 49.8},
    }
    peaks = [
        np.abs(hil.run(on_the_grid(generator | own, **keys)).trace["g.i_a"]).max()
        for own in ({"breaker": "k"}, {})
    ]
    assert peaks[0] < 0.1 < 1 < peaks[1]


def test_a_site_whose_first_guess_is_rough_still_finds_its_steady_state():
    """A rectifier's mean lags the guess a little, and a generator's field is very slow."""
    scenario = hil.Scenario(
        duration_s=0.1,
        line={"scr": 8, "x_over_r": 4.4},
        initial={"p_ref": 0.34},
        generators=[{"name": "g", "bus": "main", "power_va": 3000, "p_ref_w": 350, "h_s": 1.2}],
        loads=[{"name": "l", "bus": "main", "kind": "rectifier", "p_w": 170}],
        signals=["g.p"],
    )
    result = hil.run(tuned(scenario, "grid-code"))
    assert result.trace["g.p"].mean() == pytest.approx(350 / 3000, abs=2e-3)
