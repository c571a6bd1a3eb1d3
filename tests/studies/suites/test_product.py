"""The suites on a product: ADC counts, fault numbers of its own, and no grid-current sensor."""

import json

import pytest
from pytest import approx

import hil
from hil.core.files.tables import merged
from hil.scenarios.tuning import load_tuning
from hil.studies.runs.scope_source import PlantSource
from hil.studies.runs.watched import Watched
from hil.studies.suites.loading import load_tests
from hil.studies.suites.product import Product
from tests.simulation.controllers.support import written
from tests.support.tools import ROOT, cli

FIRMWARE = """
#define hil_init law_init
#define hil_step law_step
#include "droop.c"
uint16_t adc_e[3], adc_i[3], adc_dc, cmd, gates, code;
int16_t p_permille;
float duty[3];
const hil_setup setup = {.frequency_hz = 60, .sample_period_s = 1e-4f, .delay_samples = 1};
void start(void) { law_init(&setup); }
void isr(void)
{
    hil_input in = {.vdc = adc_dc / 1000.0f, .p_ref = p_permille / 1000.0f, .command = cmd};
    hil_output out = {0};
    cmd = 0;
    for (int n = 0; n < 3; n++) {
        in.e[n] = (adc_e[n] - 2048) / 800.0f;
        in.i[n] = in.ig[n] = (adc_i[n] - 2048) / 800.0f;
        if (adc_e[n] < LOWEST || adc_e[n] == 4095 || adc_i[n] % 4095 == 0) in.vdc = NAN;
    }
    law_step(&in, &out);
    for (int n = 0; n < 3; n++) duty[n] = out.duty[n];
    gates = out.gates;
    code = out.fault == DC_OVER_VOLTAGE ? 5 : out.fault ? 20 + out.fault : 0;
}
"""
WIRES = f"""
sources = ["fw.c"]
include = [{json.dumps(str(ROOT / "examples"))}]
sample_rate_hz = 10000
calls = {{ init = "start", step = "isr" }}
[inputs]
adc_e = {{ signal = ["e_a pu", "e_b pu", "e_c pu"], scale = 800, offset = 2048, bits = 12 }}
adc_i = {{ signal = ["i_a pu", "i_b pu", "i_c pu"], scale = 800, offset = 2048, bits = 12 }}
adc_dc = {{ signal = "vdc pu", scale = 1000, bits = 12 }}
p_permille = {{ signal = "p_ref pu", scale = 1000 }}
cmd = "command"
[outputs]
duty = ["duty_a", "duty_b", "duty_c"]
gates = "gates"
code = "fault"
"""


def product(folder, faults="{}", lowest=1):
    keys = f"faults = {faults}\ndefines = {{ LOWEST = {lowest} }}"
    return written(folder, {"fw.toml": keys + WIRES, "fw.c": FIRMWARE})


@pytest.mark.parametrize(
    ("faults", "said"),
    [
        ("{ dc_over_voltage = [5, 17] }", None),
        ("{ dc_over_voltage = 5, dc_under_voltage = 5 }", None),
        ("{}", "fault 5 (dc under voltage)"),
        ("{ dc_over_voltage = 4, over_current = 5 }", "fault 5 (over current)"),
        ("{ dc_under_voltage = 25 }", "with fault 5."),
    ],
)
def test_a_trip_counts_only_with_a_number_of_its_cause(faults, said, tmp_path):
    scenario = hil.Scenario(
        duration_s=0.05,
        initial={"state": "stopped"},
        events=[{"time_s": 0.01, "dc_voltage_v": 600}],
        checks=[{"kind": "trip", "fault": "dc_over_voltage", "from_s": 0.01, "max": 0.001}],
    )
    result = hil.run(scenario, controller=product(tmp_path, faults))
    assert said in result.reasons[0] if said else result.passed


def test_the_scope_names_a_fault_by_the_products_own_numbers(tmp_path):
    live = Watched(hil.Scenario(duration_s=1), controller=product(tmp_path, "{ over_current = 5 }"))
    assert PlantSource(live)._inverter("main", {"fault": 5})["fault"] == "fault 5 (over current)"


@pytest.mark.slow
def test_a_sensor_fails_as_its_wire_can_and_every_output_says_so(tmp_path):
    words = ["validate", "firmware", "--only", "invalid-*", "--out", "out"]
    done = cli(*words, "--controller", product(tmp_path), cwd=tmp_path)
    assert done.returncode == 0 and "1 more does not apply. 1 was adapted" in done.stdout
    how = json.loads((tmp_path / "out/summary.json").read_text())["adapted"]["invalid-sample"]
    assert "No wire carries ig_a, ig_b, ig_c" in how[-1]
    for name in ("report.html", "junit.xml"):
        assert how[0] in (tmp_path / "out" / name).read_text()


@pytest.mark.slow
def test_a_firmware_that_misses_one_end_of_a_range_fails(tmp_path):
    found = hil.validate(
        "firmware", only=["invalid-sample"], controller=product(tmp_path, lowest=0)
    )
    assert "e_a at its negative end: it trips" in " ".join(found.tests["invalid-sample"].reasons)


def with_wires(*signals):
    return Product(is_users=True, wires=dict.fromkeys(signals, True))


def failed_sensors(test):
    return {event.sensor for event in test.events if event.sensor}


def test_only_the_sensors_that_it_has_are_failed():
    wires = with_wires("v_ab", "v_bc", "ig_a", "ig_b", "ig_c", "vdc")
    tests = load_tests("firmware", "grid-code", ["sensor-*", "over-current"], product=wires)
    for name in ("over-current", "sensor-level"):
        assert failed_sensors(tests[name]) == {"ig_a", "ig_b", "ig_c"}
        assert tests[name]._origin.adapted
    assert tests["sensor-lost-e"].kind is tests["sensor-stuck-i"].kind is None
    assert not tests["sensor-lost-ig"]._origin.adapted
    two = load_tests("firmware", "grid-code", ["sensor-l*"], product=with_wires("i_a", "i_b"))
    assert two["sensor-level"].kind == "no_protection"
    assert failed_sensors(two["sensor-lost-i"]) == {"i_a", "i_b"}


def test_glue_must_give_the_fault_for_nan_unless_an_adc_is_declared():
    def faults(tuning):
        test = load_tests("firmware", tuning, ["stays-off-invalid-sample"], product=Product(True))
        return [x.fault for x in test["stays-off-invalid-sample"].checks if x.kind == "trip"]

    assert faults("paper") == ["invalid_sample"] and faults({"sensors": {"adc_bits": 12}}) == [None]


def test_the_twin_is_the_same_product_and_the_island_lacks_as_much():
    """With MISO's twin, the three islands lack 1.25, 0.5 and 0 pu, on 1.5 pu of rating."""
    tests = load_tests("grid-forming", "grid-code", ["island-*"], product=Product(True)).values()
    for test, lacking in zip(tests, (1.25, 0.5, 0), strict=True):
        own = test.initial.p_ref + test.inverters[0].p_ref
        assert test.layout.shares == (1, 1) and test._origin.adapted
        assert (test.load.p - own) / 2 == approx(lacking / 1.5, abs=1e-4)
        assert test.load.p / abs(complex(test.load.p, test.load.q)) == approx(0.95, abs=1e-3)


def with_a_link():
    """Without the back-off, which acts near the trip levels."""
    controller = {"start_up_sequence": True, "dc_backoff": False}
    hardware = {"dc": {"precharge_ohm": 50}, "contactors": {"ac": True}}
    return merged(load_tuning("grid-code"), hardware | {"controller": controller})


@pytest.mark.slow
def test_a_sound_firmware_passes_with_a_link_and_contactors():
    only = ["dc-*", "faults-*", "soft-start", "start-low-or-high", "stays-off-sync-timeout"]
    tests = load_tests("firmware", with_a_link(), only)
    assert {name: x for name, test in tests.items() if (x := hil.run(test).reasons)} == {}


def test_contactors_hide_no_steep_ramp_and_a_link_no_wrong_level():
    tests = load_tests("firmware", with_a_link(), ["soft-start", "dc-over*"])
    steep = hil.run(tests["soft-start"].changed(controller={"soft_start_s": 0.03}))
    assert any("it ramps" in reason for reason in steep.reasons)
    test = tests["dc-over-voltage"]
    level = test.protection.dc_band_v(test.ratings)[1]
    for error in (0.97, 1.03):
        assert hil.run(test.changed(protection={"dc_voltage_max_v": error * level})).failed
