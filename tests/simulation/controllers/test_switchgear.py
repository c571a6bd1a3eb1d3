"""The switchgear's signals, through each interface."""

import ctypes
import struct

import numpy as np
import pytest
from pytest import approx

import hil
from c_kernels._native import ffi
from controller import Switch
from hil.core.errors import InputError
from hil.scenarios.tuning import tuned
from hil.simulation.controllers.needs import Unsuited
from tests.simulation.controllers.support import here, written
from tests.simulation.links.far_ends import PATIENT, output, scripted, serving
from tests.support.scenarios import same_bits, steady
from tests.support.switchgear import EXAMPLE, ISLAND, SYNCHRONISE, at, flawed, islanding, kinds, run
from tests.support.tools import need

AS_A_MODEL = """
#define hil_step own_step
#include "EXAMPLE"
#include "hil_cigre.h"
typedef struct { double e[3], i[3], ig[3], v[3], near[3], far[2], x[10]; } inputs;
static const cigre_port in[] = {
    {"e", "", "", CIGRE_DOUBLE, 3}, {"i", "", "", CIGRE_DOUBLE, 3}, {"ig", "", "", CIGRE_DOUBLE, 3},
    {"v", "", "", CIGRE_DOUBLE, 3}, {"near", "", "", CIGRE_DOUBLE, 3},
    {"far", "", "", CIGRE_DOUBLE, 2}, {"x", "", "", CIGRE_DOUBLE, 10}};
static const cigre_port out[] = {{"y", "", "", CIGRE_DOUBLE, 8}};
const cigre_info *Model_GetInfo(void)
{
    static const cigre_info info = {.interface_version = {1, 1, 0, 0}, .name = "m", .step_s = 1e-4,
        .mode = CIGRE_EMT, .input_count = 7, .inputs = in, .output_count = 1, .outputs = out};
    return &info;
}
int32_t Model_Initialize(cigre_instance *instance)
{
    hil_init(&(hil_setup){.sample_period_s = 1e-4f, .delay_samples = 1, .frequency_hz = 60,
                          .breaker_close_s = 0.06f});
    return CIGRE_OK;
}
int32_t Model_Outputs(cigre_instance *instance)
{
    const inputs *in = instance->inputs;
    const double *x = in->x, volts = 208 * sqrt(2.0 / 3);
    hil_input given = {.vdc = x[0], .p_ref = x[1],
                       .v_far = {in->far[0] / volts, 0, -in->far[1] / volts},
                       .closed = x[2] + 2 * x[3] + 4 * x[4] + 8 * x[5]};
    given.command = x[6] != started ? (x[6] ? HIL_START : HIL_STOP) : x[7] * 4 + x[8] * 5;
    for (int n = 0; n < 3; n++) {
        given.e[n] = in->e[n], given.i[n] = in->i[n], given.ig[n] = in->ig[n];
        given.v[n] = in->v[n], given.v_near[n] = in->near[n] * 1e3 / volts;
    }
    hil_output answer = {{0.5f, 0.5f, 0.5f}};
    own_step(&given, &answer);
    double *y = instance->outputs;
    for (int n = 0; n < 3; n++) y[n] = answer.duty[n];
    for (int n = 0; n < 4; n++) y[4 + n] = answer.close >> n & 1;
    y[3] = answer.gates;
    return CIGRE_OK;
}
"""
WIRES = """
sources = ["model.c"]
[inputs]
e = ["e_a pu", "e_b pu", "e_c pu"]
i = ["i_a pu", "i_b pu", "i_c pu"]
ig = ["ig_a pu", "ig_b pu", "ig_c pu"]
v = ["v_a pu", "v_b pu", "v_c pu"]
near = ["v_near_a kV", "v_near_b kV", "v_near_c kV"]
far = ["v_far_ab V", "v_far_bc V"]
x = ["vdc pu", "p_ref pu", "precharge_closed", "dc_closed", "ac_closed", "breaker_closed",
     "run", "synchronise", "island", "idc A"]
[outputs]
y = ["duty_a", "duty_b", "duty_c", "gates", "close_precharge", "close_dc", "close_ac",
     "close_breaker"]
"""


def assert_as_in_c(result, scenario):
    expected = run(scenario)
    assert result.passed and expected.passed and len(result.switchings) == 3
    for ours, theirs in zip(result.switchings, expected.switchings, strict=True):
        assert (ours.signal, ours.closed) == (theirs.signal, theirs.closed)
        assert ours.time_s == approx(theirs.time_s, abs=2e-4)
    assert result.trace["p"] == approx(expected.trace["p"], abs=0.01)


def example_in_this_process(setup):
    """Return its `hil_step`, from a copy of the library that no run has used."""
    library = ctypes.CDLL(str(flawed(f"/* {id(setup)} */")))

    def function(name, signature):
        return ffi.cast(signature, ctypes.cast(library[name], ctypes.c_void_p).value)

    function("hil_init", "uint32_t (*)(hil_setup *)")(setup)
    return function("hil_step", "void (*)(hil_input *, hil_output *)")


def test_wires_carry_them(tmp_path):
    model = AS_A_MODEL.replace("EXAMPLE", str(EXAMPLE))
    file = written(tmp_path, {"c.toml": WIRES, "model.c": model})
    assert_as_in_c(here(islanding(), file), islanding())
    file.write_text(WIRES.replace('"island"', "0"))
    with pytest.raises(Unsuited, match="no input for that command"):
        here(islanding(), file)


def test_a_python_class_has_them():
    class Controller:
        hil_commands = Switch.PRECHARGE | Switch.DC | Switch.AC | Switch.BREAKER

        def __init__(self, setup):
            assert setup.switches == Switch.AC | Switch.BREAKER
            assert (setup.close_s, setup.breaker_open_s) == approx((0.04, 0.04))
            self.step = example_in_this_process(setup)

    assert_as_in_c(here(islanding(), Controller), islanding())


def test_a_coil_that_was_not_declared_ends_the_run():
    class Controller:
        def __init__(self, setup):
            pass

        def step(self, given, answer):
            answer.close = Switch.AC

    result = here(islanding(events=[]), Controller)
    assert "ended_early" in kinds(result) and "hil_commands" in " ".join(result.reasons)
    Controller.hil_commands = "ac"
    with pytest.raises(InputError, match=r"hil_commands is 'ac'. It must be a sum of some of 1 \("):
        here(islanding(events=[]), Controller)


def test_an_inverter_with_no_breaker_reads_a_closed_one_with_its_bus_on_both_sides():
    seen = []

    class Controller:
        def __init__(self, setup):
            pass

        def step(self, given, answer):
            seen.append([given.closed, given.v[1], given.v_near[1], given.v_far[1]])

    here(hil.Scenario(duration_s=0.02, initial={"state": "stopped"}), Controller)
    closed, v, near, far = np.array(seen).T
    assert set(closed) == {15} and np.ptp(v) > 1.9 and near == approx(v, abs=1e-6) == far


@pytest.mark.slow
def test_a_far_end_that_commands_switches_gets_long_frames():
    """It is written from the protocol's description."""
    timing = {"sample_period_s": 1e-4, "delay_samples": 1, "frequency_hz": 60}
    step = example_in_this_process(ffi.new("hil_setup *", timing | {"breaker_close_s": 0.06}))

    def duties(n, body):
        x = struct.unpack("<12fI10fI", body)
        given = {"e": x[:3], "i": x[3:6], "ig": x[6:9], "vdc": x[9], "p_ref": x[10]}
        given |= {"command": x[12], "v": x[13:16], "v_far": x[16:19], "v_near": x[19:22]}
        answer = ffi.new("hil_output *")
        step(ffi.new("hil_input *", given | {"closed": x[23]}), answer)
        rest = answer.gates, 3 * answer.gates, 0, 0, 0, 0, 1, answer.close
        return struct.pack("<3f4I3fI", *answer.duty, *rest)

    with scripted(duties, more=struct.pack("<I", 15)) as (url, _):
        assert_as_in_c(hil.run(islanding(), controller=f"{url}?{PATIENT}"), islanding())


def test_a_far_end_that_commands_none_keeps_its_short_frames_and_its_contactors_closed():
    scenario = islanding(duration_s=0.01, initial={"state": "stopped"}, events=[])
    with scripted(lambda n, body: output()) as (url, heard):
        result = hil.run(scenario, controller=f"{url}?{PATIENT}")
        with pytest.raises(Unsuited, match="commands no breaker"):
            hil.run(scenario.changed(events=[at(0, ISLAND)]), controller=f"{url}?{PATIENT}")
    assert result.passed and result.trace["ac_closed"].all() and not result.switchings
    assert {len(body) for kind, _, body in heard if kind == 3} == {52}


def test_notes_tell_where_the_switches_are_not_those_of_the_hardware():
    lacks = "commands what its inverter lacks: the precharge contactor and the DC contactor."
    assert lacks in " ".join(run(islanding(events=[])).notes)
    idle = "does not command the AC contactor and the grid's breaker, so the bench does."
    assert idle in " ".join(hil.run(islanding(events=[])).notes)


def whole_cycle():
    """The built-in firmware leaves its steady state for an island, stops, and starts again."""
    events = [at(0.01, ISLAND), at(0.08, SYNCHRONISE), at(1.5, command="stop")]
    scenario = islanding(events=[*events, at(1.55, command="start")], duration_s=2.4, open_end=True)
    options = {"start_up_sequence": True, "resynchronise": True, "dc_backoff": True}
    dc = {"precharge_ohm": 20, "c_f": 1e-3, "discharge_max_a": 2.5}
    return tuned(scenario, "grid-code").changed(controller=options, dc=dc, initial={"p_ref": 0.55})


def test_the_link_carries_the_dc_current_of_an_inverter_that_has_no_switch(tmp_path):
    events, dc = [at(0.01, p_ref=1)], {"discharge_max_a": 2.5}
    scenario = tuned(steady(events=events, duration_s=0.2, open_end=True), "grid-code")
    scenario = scenario.changed(dc=dc, controller={"dc_backoff": True})
    with serving(tmp_path) as (_, url):
        linked = hil.run(scenario, controller=f"{url}?{PATIENT}").trace
    assert same_bits(linked, hil.run(scenario).trace) and linked["p"][-1] < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("place", ["arm", "link", "export", "as exported"])
def test_the_firmware_works_its_switches_wherever_it_runs(place, tmp_path):
    scenario = whole_cycle()
    expected = hil.run(scenario)
    assert expected.passed and len(expected.switchings) >= 8
    if place == "arm":
        need("arm-none-eabi-gcc")
        assert same_bits(hil.run(scenario, controller="arm").trace, expected.trace)
    elif place == "link":
        with serving(tmp_path) as (_, url):
            assert same_bits(hil.run(scenario, controller=f"{url}?{PATIENT}").trace, expected.trace)
    else:
        hil.export_firmware(scenario, tmp_path)
        code = tmp_path / ("on_the_bench.c" if place == "export" else "as_exported.toml")
        result = hil.run(scenario.changed(run_in_s=10), controller=code)
        ours = [x for x in result.switchings if x.time_s >= 0]
        assert result.passed and len(ours) < len(result.switchings)
        assert [x.signal for x in ours] == [x.signal for x in expected.switchings]
        assert [x.time_s for x in ours] == approx([x.time_s for x in expected.switchings], abs=0.04)


@pytest.mark.parametrize("ohm", [None, 3000])
def test_behind_an_open_contactor_the_filter_discharges_through_its_resistors(ohm):
    contactors = {"ac": True} | ({"discharge_ohm": ohm} if ohm else {})
    events = [at(0.05, command="stop")]
    scenario = islanding(duration_s=0.2, open_end=True, contactors=contactors, events=events)
    scenario = scenario.changed(filter={"c": 0.1086, "r_c": 0})
    trace, ratings = run(scenario).trace, scenario.ratings
    first, later = (trace.between(x, x + 0.001)["e_mag"].mean() for x in (0.15, 0.18))
    c_f = 0.1086 / ratings.omega_base / ratings.impedance_base_ohm
    assert first > 0.05
    assert later / first == approx(np.exp(-0.03 / (ohm * c_f)) if ohm else 1, rel=1e-3)
