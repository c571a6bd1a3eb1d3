"""Networks from pandapower, against its own power flow."""

import json
import math
import sys
import tomllib

import numpy as np
import pytest
from pytest import approx

import hil
from tests.support.tools import cli

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
CABLE = "NAYY 4x150 SE"
TEXT = 'Ölmühle "A"\n[[events]] # \x1b[2J <b>'


@pytest.fixture(scope="module")
def pp():
    import pandapower.networks

    return pandapower


@pytest.fixture
def net(pp):
    """A grid at 20 kV, and a load behind a transformer and a cable."""
    net = pp.create_empty_network(f_hz=50)
    for name, kv in (("MV", 20), ("LV", 0.4), ("End", 0.4)):
        pp.create_bus(net, kv, name=name)
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=20, rx_max=0.3, x0x_max=1, r0x0_max=0.3)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", name="T")
    pp.create_line(net, 1, 2, 0.2, CABLE, name="Cable")
    pp.create_load(net, 2, 0.1, 0.03, name="Mill")
    return net


def voltages(site, scenario=None):
    result = hil.run(scenario or site.scenario)
    assert result.reasons == []
    return [result.flows["buses"][name]["v_pos"] for name in site.buses.values()]


def solved(pp, net, site):
    pp.runpp(net, numba=False)
    return approx(net.res_bus.vm_pu[list(site.buses)].fillna(0).tolist(), abs=1e-4)


def remarks_on(site, label):
    return " ".join(text for text, x in site.remarks.items() if any(label in y for y in x))


def test_cigre_lv_from_a_file_runs_at_pandapowers_operating_point(pp, tmp_path):
    net = pp.networks.create_cigre_network_lv()
    pp.to_json(net, tmp_path / "lv.json")
    done = cli("inspect", "lv.json", "--out", "site.toml", "--json", cwd=tmp_path)
    said = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert said["counts"] == {
        "buses": 44,
        "lines": 37,
        "transformers": 3,
        "breakers": 3,
        "loads": 15,
        "motors": 0,
        "generators": 0,
    }
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() == approx(0.9123, abs=1e-4)
    own = "ratings = { voltage_v = 400, frequency_hz = 50 }"
    (tmp_path / "own.toml").write_text(f'duration_s = 0.1\nnetwork = "site.toml"\n{own}')
    for file in ("site.toml", "own.toml"):
        buses = hil.run(tmp_path / file).flows["buses"]
        found = [buses[said["buses"][str(n)]]["v_pos"] for n in net.bus.index]
        assert found == approx(net.res_bus.vm_pu.tolist(), abs=1e-4)
    with pytest.raises(hil.InputError, match="is 60, but the site is built for 50 Hz"):
        hil.load_scenario(tmp_path / "own.toml").changed(ratings={"frequency_hz": 60})


def test_cigre_lv_agrees_with_an_inverter_that_gives_power(pp):
    """In pandapower too the loads are then impedances, and the source is behind its own."""
    net = pp.networks.create_cigre_network_lv()
    site = hil.import_pandapower(net, bus="Bus R15")
    result = hil.run(site.scenario.changed(initial={"p_ref": 0.8, "q_ref": 0.3}))
    given = result.flows["inverters"]["main"]
    mva = complex(given["p"], given["q"]) * site.scenario.ratings.power_va / 1e6
    assert result.passed and mva.real > 0.015

    pp.runpp(net, numba=False)
    before = net.res_bus.vm_pu.copy()
    for _, load in net.load.iterrows():
        squared = before[load.bus] ** 2
        pp.create_shunt(net, load.bus, load.q_mvar / squared, load.p_mw / squared)
    net.load["in_service"] = False
    z, taken = (1 + 1j) / math.sqrt(2) / 100, complex(*net.res_ext_grid.loc[0])
    net.ext_grid.loc[0, ["bus", "vm_pu"]] = pp.create_bus(net, 20), abs(1 + z * taken.conjugate())
    pp.create_impedance(net, net.ext_grid.bus[0], 0, z.real, z.imag, 1)
    pp.create_sgen(net, pp.toolbox.get_element_index(net, "bus", "Bus R15"), mva.real, mva.imag)
    found = [result.flows["buses"][name]["v_pos"] for name in site.buses.values()]
    assert found == solved(pp, net, site)
    assert np.abs(found - before).max() > 0.01


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_each_kind_of_element_keeps_its_effect(pp, net, side):
    buses = [pp.create_bus(net, kv) for kv in (0.4, 0.4, 0.4, 0.4, 10, 0.69, 20, 0.4)]
    columns = ["vn_hv_kv", "vn_lv_kv", "tap_pos", "tap_side", "parallel", "i0_percent"]
    net.trafo.loc[0, columns] = 21, 0.41, -2, side, 2, 3.0
    pp.create_line(net, 2, buses[0], 0.3, CABLE, parallel=2)
    pp.create_switch(net, buses[0], buses[1], "b")
    pp.create_switch(net, buses[1], buses[2], "b", z_ohm=0.05)
    pp.create_switch(net, buses[2], buses[3], "b", closed=False)
    pp.create_switch(net, 1, pp.create_line(net, 1, buses[2], 0.1, CABLE), "l", closed=False)
    pp.create_switch(net, 0, 0, "t", type="CB")
    pp.create_load(net, buses[2], 0.06, 0.02, scaling=0.5, const_i_p_percent=40)
    pp.create_load(net, buses[3], 0.02, 0.01, scaling=0.5, name="Dead")
    pp.create_shunt(net, buses[0], -0.01, vn_kv=0.44, step=2, max_step=3)
    pp.create_motor(net, 1, 0.02, 0.85, efficiency_percent=90)
    pp.create_ward(net, 1, 0.01, 0.005, 0.02, 0.01)
    pp.create_impedance(net, 1, buses[7], 0.02, 0.05, 0.1)
    pp.create_load(net, buses[7], 0.03)
    pp.create_line_from_parameters(net, 0, buses[6], 9, 0.2, 0.12, 300, 1)
    pp.create_transformer3w_from_parameters(
        net, buses[6], buses[4], buses[5], 20, 10.5, 0.69, 2, 1.5, 1, 8, 6, 7, 0.6, 0.5, 0.7, 3, 1,
        shift_lv_degree=150, tap_side="mv", tap_pos=2, tap_neutral=0, tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_loads(net, buses[4:6], [0.9, 0.5], [0.4, 0.3])
    site = hil.import_pandapower(net)
    assert len(site.buses) == len(net.bus) and net.res_bus.empty
    assert voltages(site) == solved(pp, net, site)
    assert [x.closed for x in site.scenario.breakers] == [False, True, True, False]
    (dead,) = (x for x in site.scenario.loads if x.name == "dead")
    assert (dead.p_w, dead.q_var) == (10e3, 5e3)


@pytest.mark.parametrize(
    ("given", "shift", "group", "remark"),
    [
        ("Dyn", 150, "Dyn5", ""),
        ("Yzn5", 150, "Yzn5", ""),
        ("YNd", -30, "YNd11", ""),
        (None, 330, "Dyn11", "No vector_group"),
        (None, 0, "YNyn0", "No vector_group"),
        ("Dyn11", 0, "Dyn11", "taken as 330°"),
        ("Dyn11", 150, "Dyn5", "that of shift_degree"),
        ("YNyn", 4, "YNyn0", "taken as 0°"),
    ],
)
def test_the_vector_group_follows_from_the_windings_and_the_shift(net, given, shift, group, remark):
    net.trafo["vector_group"], net.trafo["shift_degree"] = given, shift
    site = hil.import_pandapower(net)
    assert site.scenario.transformers[0].vector_group == group
    assert remark in remarks_on(site, "trafo 0") if remark else not remarks_on(site, "trafo 0")


@pytest.mark.parametrize("percents", [(4, 5, 11), (4, 11, 5)])
@pytest.mark.parametrize("loaded", [0, 1])
def test_a_star_with_a_negative_leg_keeps_both_impedances_from_the_high_side(
    pp, net, percents, loaded
):
    low = [pp.create_bus(net, kv) for kv in (10, 6)]
    rated = (20, 10, 6, 2, 2, 2, *percents, 0.5, 0.5, 0.5, 0, 0)
    pp.create_transformer3w_from_parameters(net, 0, *low, *rated)
    pp.create_load(net, low[loaded], 1.5, 0.8)
    site = hil.import_pandapower(net)
    assert "from mv to lv differs" in remarks_on(site, "trafo3w 0")
    pp.runpp(net, numba=False)
    assert voltages(site)[low[loaded]] == approx(net.res_bus.vm_pu[low[loaded]], abs=1e-4)


def test_a_table_of_taps_gives_the_ratio_and_the_impedance(pp, net):
    import pandas

    steps = {"step": [0, 1], "voltage_ratio": [1, 1.06], "vk_percent": [6, 9], "vkr_percent": 2}
    others = {f"{x}_{side}_percent": np.nan for x in ("vk", "vkr") for side in ("hv", "mv", "lv")}
    table = pandas.DataFrame(steps | others | {"id_characteristic": 0, "angle_deg": 0})
    net["trafo_characteristic_table"] = table
    net.trafo[["tap_pos", "tap_dependency_table", "id_characteristic_table"]] = 1, True, 0
    site = hil.import_pandapower(net)
    assert site.scenario.transformers[0].tap == 1.06 and voltages(site) == solved(pp, net, site)


def test_the_command_names_what_it_leaves_out_and_moves_the_inverter(pp, net, tmp_path):
    pp.create_sgens(net, [2] * 9, 0.001, name=[*"abcdefgh", TEXT])
    pp.to_json(net, tmp_path / "net.json")
    said = cli("inspect", tmp_path / "net.json", "--bus", "lv").stdout
    assert "The inverter is at lv." in said and "50 Hz" in said and "--out site.toml" in said
    assert 'sgen 7 "h", sgen 8 "Ölmühle "A"?[[events]] # ?[2J <b>"' in said


def test_asymmetric_loads_and_zero_sequences_agree_on_each_phase(pp, net):
    net.load["in_service"], net.ext_grid["s_sc_max_mva"] = False, 1e4
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.3, 150
    zero = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]
    net.trafo[["vector_group", *zero]] = "Dyn", 6, 1.425, 1e6, 0, 0.5
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    pp.create_asymmetric_load(net, 2, 0.04, 0.01, 0, 0.01, 0.005)
    pp.create_asymmetric_load(net, 2, 0, 0.03, 0, 0, 0.01, type="delta")
    site = hil.import_pandapower(net)
    assert [x.phases for x in site.scenario.loads] == ["ag", "bg", "bc"]
    small = site.scenario.changed(ratings={"power_va": 100}, initial={"state": "stopped"})
    found = hil.run(small).flows["buses"]["end"]
    pp.runpp_3ph(net, numba=False)
    expected = [net.res_bus_3ph[f"vm_{x}_pu"][2] for x in "abc"]
    assert [found[f"v_{x}_rms"] for x in "abc"] == approx(expected, abs=1e-4)
    assert np.ptp(expected) > 0.05


def test_the_grid_has_its_short_circuit_power(net):
    net.load["in_service"] = False
    fault = {"bus": "mv", "phases": "abc", "r": 1e-5, "clear_s": 1}
    scenario = hil.import_pandapower(net).scenario.changed(
        duration_s=0.3,
        ratings={"power_va": 1e3},
        initial={"state": "stopped"},
        events=[{"time_s": 0.01, "fault": fault}],
    )
    ohm = 20e3**2 / 20e6 * (0.3 + 1j) / abs(0.3 + 1j) + 1e-5 * 20e3**2 / 1e3
    current = hil.run(scenario).flows["grid"]["source"]["i_max"] * 1e3 / 20e3
    assert current == approx(1.02 * 20e3 / abs(ohm), rel=1e-3)


def test_all_that_is_left_out_is_named_and_the_rest_agrees(pp, net, tmp_path):
    alone, far = pp.create_bus(net, 0.4, name="Alone"), pp.create_bus(net, 20)
    pp.create_load(net, alone, 0.01, name="Stranded")
    pp.create_load(net, 2, -0.02, name="Negative")
    pp.create_line(net, 1, 2, 1, CABLE, name="Spare", in_service=False)
    pp.create_sgen(net, 2, 0.05, name="Roof")
    pp.create_storage(net, 1, 0.0, 0.1, sn_mva=0.06, name="Battery")
    pp.create_gen(net, 1, 0.01, name="Diesel")
    pp.create_ext_grid(net, far, 1.05, name="Second")
    pp.control.ContinuousTapControl(net, 0, 1.0)
    pp.to_json(net, tmp_path / "net.json")
    site = hil.import_pandapower(tmp_path / "net.json", tmp_path / "site.toml")
    text = " ".join((tmp_path / "site.toml").read_text().replace("#", "").split())
    labels = ['bus 3 "Alone"', 'load 1 "Stranded"', 'load 2 "Negative"', 'line 1 "Spare"']
    labels += ['sgen 0 "Roof"', 'storage 0 "Battery"', 'gen 0 "Diesel"', 'ext_grid 1 "Second"']
    for label in (*labels, "controller 0"):
        assert remarks_on(site, label).startswith("Left out") and label in text
    assert "constant impedances" in remarks_on(site, 'load 0 "Mill"')
    assert "differ from pandapower's" in site.notes[-1]
    assert (site.scenario.bus, site.scenario.ratings.power_va) == ("lv", 60e3)
    for table in (net.sgen, net.gen, net.storage):
        table["in_service"] = False
    net.load.loc[2, "in_service"] = False
    assert voltages(site) == solved(pp, net, site)


def test_a_further_grid_of_the_same_voltage_feeds_its_own_part(pp, net):
    first, second = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, first, 1.02)
    pp.create_line(net, first, second, 8, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, second, 1.5, 0.4)
    site = hil.import_pandapower(net)
    assert len(site.buses) == 5 and voltages(site) == solved(pp, net, site)


def test_names_become_readable_and_unique_and_stay_text(pp, net, tmp_path):
    names = [TEXT, "LV", "lv", None, 7, "Шина", "main", "source", "x" * 90, "x" * 91]
    for name in names:
        pp.create_switch(net, 2, pp.create_bus(net, 0.4, name=name), "b", name=name)
    net.name = TEXT
    site = hil.import_pandapower(net, tmp_path / "site.toml", bus=4)
    assert list(site.buses.values())[3:] == [
        *("oelmuehle_a_events_2j_b", "lv_2", "lv_3", "bus_6", "bus_7", "bus_8", "main_2"),
        *("source_2", "x" * 32, "x" * 32 + "_2"),
    ]
    text = (tmp_path / "site.toml").read_text("utf-8")
    assert "events" not in tomllib.loads(text) and "\x1b" not in text and "Шина" in text
    assert site.scenario.bus == "lv_2"
    for bus, said in (("LV", r"\[1, 4, 5\] are all named"), ("ent", "no bus 'ent'.*end")):
        with pytest.raises(hil.InputError, match=said):
            hil.import_pandapower(net, bus=bus)
    with pytest.raises(hil.InputError, match="exists already"):
        hil.import_pandapower(net, tmp_path / "site.toml")


def test_a_file_cannot_have_a_module_imported(pp, net, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_network.py").write_text("thing = 1")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    call = {"_module": "named_in_a_network", "_class": "function", "_object": "thing"}
    content["_object"]["extra"] = call
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert len(hil.import_pandapower(tmp_path / "net.json").buses) == 3
    assert "named_in_a_network" not in sys.modules


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda text: text[:500], "not valid JSON"),
        (lambda text: '{"bus": [1, 2]}', "not a pandapower network"),
        (lambda text: "[]", "not a pandapower network"),
        (lambda text: text.replace('\\"data\\"', '\\"rows\\"', 1), "table 'bus' is damaged"),
        (lambda text: text.replace("length_km", "length"), "cannot be used.*length_km"),
        (lambda text: text.replace('"ext_grid"', '"other"'), "no ext_grid in service"),
        (lambda text: text.replace("0.1,0.03", "100,30"), "does not converge"),
    ],
)
def test_a_bad_file_gets_a_clear_error_and_nothing_is_written(pp, net, tmp_path, spoil, said):
    (tmp_path / "net.json").write_text(spoil(pp.to_json(net)))
    with pytest.raises(hil.InputError, match=rf"net\.json.*{said}"):
        hil.import_pandapower(tmp_path / "net.json", tmp_path / "site.toml")
    assert not (tmp_path / "site.toml").exists()


def test_without_the_extra_the_error_says_how_to_install_it(pp, net, tmp_path, monkeypatch):
    pp.to_json(net, tmp_path / "net.json")
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(hil.InputError, match=r"pip install 'dvoc-hil\[pandapower\]'"):
        hil.import_pandapower(tmp_path / "net.json")
