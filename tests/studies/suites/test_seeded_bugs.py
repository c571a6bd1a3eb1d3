"""The firmware's sources, with one bug each, as a user's controller."""

import shutil

import pytest

import hil
from hil.studies.runs.session import Session
from hil.studies.suites.loading import declaration_of, load_suite, plant_for
from tests.support.tunings import grid_code_with, not_passed
from tests.support.wrapped import GEAR, wrapped

LATE = "static dvoc_abc kept = {0.5f, 0.5f, 0.5f}; const dvoc_abc late = kept; kept = answer.duty;"
# The test that must catch it; then the file, and what becomes of a piece of it.
IN_THE_SOURCES = {
    "no anti-windup": (
        "wind-up",
        "firmware/dvoc_voltage_loop.c",
        "dvoc_scale(rho - 1.0f,",
        "dvoc_scale(0,",
    ),
    "no limiter": ("current-limit", "firmware/dvoc_limiter.c", "gains->i_max /", "1e3f /"),
    "flipped Q": (
        "set-points",
        "firmware/dvoc_control.c",
        "dvoc_mul_conj(x->e, x->ig)",
        "dvoc_mul_conj(x->ig, x->e)",
    ),
    "swapped phases": ("set-points", "firmware/dvoc_frames.c", "(x.b - x.c)", "(x.c - x.b)"),
    "extra delay": (
        "current-limit",
        "on_the_bench.c",
        "    *output =",
        f"{LATE} answer.duty = late; *output =",
    ),
    "10% period": (
        "set-points",
        "on_the_bench.c",
        "    (void)setup;",
        "settings.oscillator.sample.nominal *= 1.1; settings.pll.sample.nominal *= 1.1;",
    ),
    "over-current without phase c": (
        "over-current",
        "firmware/dvoc_protection.c",
        "above(dvoc_abs(x.c), limit)",
        "0",
    ),
    "wind-up at the modulator's limit": (
        "dc-sag",
        "firmware/dvoc_control.c",
        "dvoc_sub(u, u_ref)",
        "dvoc_sub(u, u)",
    ),
}

MODE, ONCE = "state.supervisor.mode", "if (k == 1)"
TRIPPED = f"static long off; off = {MODE} == DVOC_MODE_TRIPPED ? off + 1 : 0;"
LAW = "*/limiter-law-strong"
# The test that must catch it, and the C before the sound step of `grid-code`.
AROUND_THE_STEP = {
    "over-current at 2.2 pu": ("*/over-current", "settings.protection.i_max = 2.2f"),
    "over-current at 1.8 pu": ("*/over-current", "settings.protection.i_max = 1.8f"),
    "blind to negative current": (
        "*/over-current",
        "if (in.i[1] < -2) { in.i[1] = -1.9f; in.i[0] = in.i[2] = 0.95f; }",
    ),
    "DC level 4% high": ("*/dc-over-voltage", f"{ONCE} settings.protection.vdc_max *= 1.04f"),
    "DC level 4% early": ("*/dc-under-voltage", f"{ONCE} settings.protection.vdc_min *= 1.04f"),
    "NaN on the DC channel": ("*/invalid-sample", "if (isnan(in.vdc)) in.vdc = 2.35f"),
    "NaN set point": ("*/invalid-set-point", "if (isnan(in.q_ref)) in.q_ref = 0"),
    "no check of one group": ("*/sensor-level", "in.ig[2] = -in.ig[0] - in.ig[1]"),
    "resets itself after 30 s": (
        "*/stays-off-sensor",
        f"{TRIPPED} if (off == 300000) {MODE} = DVOC_MODE_SYNCHRONISING",
    ),
    "stop clears a trip": (
        "*/stays-off-over-current",
        "if (in.command == HIL_STOP) in.command = HIL_RESET",
    ),
    "a start waits for the reset": (
        "*/reset",
        f"static int due; if (in.command == HIL_START) due = {MODE} == DVOC_MODE_TRIPPED;"
        f"if (due && {MODE} == DVOC_MODE_STOPPED) in.command = HIL_START",
    ),
    "stop ignored in soft start": (
        "*/commands-in-soft-start",
        f"if ({MODE} == DVOC_MODE_SOFT_START) in.command = 0",
    ),
    "stop ignored while synchronising": (
        "*/commands",
        f"if ({MODE} == DVOC_MODE_SYNCHRONISING) in.command = 0",
    ),
    "reset while running": ("*/commands", "if (in.command == HIL_RESET) dvoc_init(&state)"),
    "no DC trip in soft start": (
        "*/faults-in-soft-start",
        f"if ({MODE} == DVOC_MODE_SOFT_START) in.vdc = 2.355f",
    ),
    "no over-current trip while limiting": (
        "*/faults-at-the-limit",
        "settings.protection.i_max = fabsf(state.frequency_correction) > 1e-5f ? 9 : 2",
    ),
    "a level 0.1 Hz off": ("*/trip-over-frequency-2", "settings.stages.stage[7].level = 0.035f"),
    "black start into a low grid": (
        "*/start-low-or-high",
        "settings.dead_bus = 0.95f",
    ),
    "starts on a half-live bus": (
        "*/half-live-bus",
        "settings.live_bus = 0.2f; settings.service.v_squared.samples = 0",
    ),
    "soft start turns backwards": (
        "*/soft-start",
        f"if ({MODE} == DVOC_MODE_SOFT_START) state.oscillator.theta -= 2 * 25769804u",
    ),
    "soft start twice as fast": ("*/soft-start", "settings.supervisor.ramp_samples = 500"),
    "soft start never ends": (
        "*/black-start-handover",
        f"if ({MODE} == DVOC_MODE_SOFT_START && state.supervisor.elapsed > 998)"
        "state.supervisor.elapsed = 998",
    ),
    "integrator kept over a stop": (
        "*/second-start",
        "static dvoc_vec phi; static int was; const int on = "
        f"{MODE} == DVOC_MODE_RUNNING; if (on && !was) state.voltage.phi = phi;"
        "if (on) phi = state.voltage.phi; was = on",
    ),
    "trips at 0.97 pu": ("*/continuous-operation", "settings.stages.stage[0].level = 0.94f"),
    "trips at 1.03 pu": ("*/continuous-operation", "settings.stages.stage[2].level = 1.06f"),
    "timers add up": (
        "*/repeated-excursions",
        "static uint32_t most; if (state.stages.passed[1] < most) state.stages.passed[1] = most;"
        "most = state.stages.passed[1]",
    ),
    "lines alone": ("*/trip-under-voltage-2-each-phase", "settings.stages.voltages = 0"),
    "slow on a weak grid": (
        "*/trip-over-frequency-weak-grid",
        "settings.stages.stage[7].cycles = 8",
    ),
    "a cycle too slow on a weak grid": (
        "*/trip-frequency-any-instant",
        "state.stages.heading = state.stages.omega_offset",
    ),
    "stages measure the capacitor": (
        "*/trip-voltage-at-the-terminals",
        "settings.stages.z_g.im = 0",
    ),
    "starts uncalibrated": ("*/calibration", "state.calibration.valid = 1"),
    "calibrates before each start": (
        "*/calibration",
        "if (in.command == HIL_START) dvoc_calibration_init(&state.calibration)",
    ),
    "a calibration that leaks": (
        "*/calibration-off-frequency",
        "settings.calibration.turn = 2147483u",
    ),
    "a window 0.04 Hz too wide": (
        "*/enter-service-in-time",
        "settings.service.omega_offset_max = 0.14f / 60",
    ),
    "the delay runs before the command": ("*/enter-service-in-time", "state.service.inside = 1000"),
    "a short delay adds up": (
        "*/enter-service-delay",
        "static uint32_t most; if (in.command) most = 0;"
        "if (state.service.inside < most) state.service.inside = most; most = state.service.inside",
    ),
    "a sensor that clips counts as failed": (
        "*/clipped-sensors",
        "if (in.ig[2] > 2 && in.ig[0] + in.ig[1] + in.ig[2] < -0.2f) in.e[0] += 1",
    ),
    "a ramp in a black start": (
        "*/enter-service-dead-bus",
        f"if ({MODE} == DVOC_MODE_SOFT_START) state.service.ramp_left = 5000",
    ),
    "enters service late": ("*/enter-service-in-time", "settings.service.v_squared.samples = 1500"),
    "a slow ramp that ends in a step": (
        "*/enter-service-ramp-in-time",
        "settings.service.rise = 1e-4f",
    ),
    "half the droop": ("*/frequency-droop", "settings.oscillator.kappa_1 = 0.02f"),
    "twice the voltage droop": ("*/voltage-droop", "settings.oscillator.kappa_2 = 0.2f"),
    "half the correction of the ripple": (
        "*/voltage-droop-switched",
        "settings.ripple.k1 = 0.0145f",
    ),
    "a doubled q_ref": ("*/four-quadrants", "in.q_ref *= 2"),
    "no charging": ("*/four-quadrants", "in.p_ref = fmaxf(in.p_ref, -0.5f)"),
    "power limit 5% high": ("*/power-limit", "settings.power_limit.p_max = 1.1f"),
    "current limit 6% low": ("*/current-limit-quadrants", "settings.limiter.i_max = 1.13f"),
    "half the limiter's resistance": (LAW, "settings.phase_limiter.resistance = 0.25f"),
    "half as much again of it": (LAW, "settings.phase_limiter.resistance = 0.75f"),
    "a slow negative sequence": (LAW, "settings.phase_limiter.demand.minus = 0.0047f"),
    "a quick positive sequence": (LAW, "settings.phase_limiter.demand.plus = 0.039f"),
    "the limiter's impedance at 75°": (LAW, "settings.voltage.k_b.re = 0.026f"),
    "half the pull towards the grid": (LAW, "settings.sync_gain = 0.125f"),
    "a fixed DC voltage": ("*/dc-range", "in.vdc = 2.355f"),
}

# Bugs in the options for a site: the test of `microgrid` that must catch each, and its C.
AT_A_SITE = {
    "a link that counts as charged at once": (
        "precharge",
        "settings.contactors.window_samples = 20; settings.contactors.settled = 1;"
        "settings.contactors.vdc_min = 0",
    ),
    "blind to a weld": ("contactor-welded", "in.closed &= state.contactors.coils | 8"),
    "a far side that is read 60° off": (
        "resynchronise",
        "for (int n = 0; n < 3; n++) in.v_far[n] = -given->v_far[(n + 1) % 3]",
    ),
    "closes on a low grid": (
        "resynchronise-abnormal",
        f"{ONCE} settings.resync.v_squared_min *= 0.9f",
    ),
    "no back-off": ("battery-discharging", "settings.dc_limit.gain = 0"),
    "backs off too far": ("battery-charging", "settings.dc_limit.charge = 0.1f"),
    "it starts a dead bus": ("unintentional-dead-bus", "settings.island.probe = 0"),
    "no probe for an island": ("unintentional-island-100", "settings.island.probe = 0"),
}


@pytest.fixture(scope="module")
def paper_export(tmp_path_factory):
    hil.export_firmware(None, folder := tmp_path_factory.mktemp("paper"))
    return folder


def test_the_papers_sources_pass_the_tests_that_catch_their_bugs(paper_export):
    only = {x[0] for x in IN_THE_SOURCES.values()}
    found = hil.validate("firmware", controller=paper_export / "on_the_bench.c", only=only)
    assert {name for name, result in found.tests.items() if result.passed} == only


@pytest.mark.slow
@pytest.mark.parametrize("bug", IN_THE_SOURCES)
def test_a_bug_in_the_sources_fails_its_test(bug, paper_export, tmp_path):
    test, file, sound, broken = IN_THE_SOURCES[bug]
    folder = shutil.copytree(paper_export, tmp_path / "export")
    source = (folder / file).read_text()
    assert source.count(sound) == 1
    (folder / file).write_text(source.replace(sound, broken))
    found = hil.validate("firmware", controller=folder / "on_the_bench.c", only=[test])
    assert found.tests[test].complete and found.tests[test].failed


@pytest.mark.slow
@pytest.mark.parametrize("bug", AROUND_THE_STEP)
def test_a_bug_of_each_kind_fails_its_test(bug):
    test, before = AROUND_THE_STEP[bug]
    (scenario,) = load_suite("all", "grid-code", [test]).values()
    controller = wrapped(before, every_option=True)
    result = Session(scenario, plant_for(scenario, "full"), controller).execute()
    assert result.complete and result.failed


@pytest.mark.slow
@pytest.mark.parametrize("bug", AT_A_SITE)
def test_a_bug_in_an_option_for_a_site_fails_a_test_that_passes_without_it(bug):
    test, before = AT_A_SITE[bug]
    gear = "no island" if test.startswith("unintentional") else "site"
    scenario = load_suite("microgrid", grid_code_with(**GEAR[gear]), [test])[test]
    sound, broken = (
        Session(scenario, "full", wrapped(code, every_option=True, gear=gear)).execute()
        for code in ("", before)
    )
    assert sound.passed and broken.complete and broken.failed


@pytest.mark.slow
def test_the_export_of_a_tuned_grid_code_passes_every_test(tmp_path):
    """`hil tune` with no goal keeps every gain, so this is the bundled tuning's export too."""
    hil.tune(tuning="grid-code").save(tuning := tmp_path / "tuned.toml")
    for name, given in (("tuned", tuning), ("bundled", "grid-code")):
        hil.export_firmware(declaration_of(given).inverter, tmp_path / name)
    assert len({(tmp_path / x / "dvoc_config.h").read_text() for x in ("tuned", "bundled")}) == 1
    found = hil.validate("all", tuning=tuning, controller=tmp_path / "tuned/as_exported.toml")
    # The tuning declares no DC link and no contactors, so its export has no settings for them.
    lacking = ("microgrid/battery-", "microgrid/contactor-", "microgrid/precharge")
    assert found.passed and all(name.startswith(lacking) for name in not_passed(found))
