"""hil scan as a user meets it: its files, its report, and bad input."""

import csv
import json
import shlex

import numpy as np
import pytest
from scipy.io import loadmat

import hil
from tests.studies.scans.theory import on_line
from tests.support.browser import open_page
from tests.support.scenarios import saved
from tests.support.tools import cli


@pytest.mark.slow
def test_the_files_agree_and_the_report_overlays_the_points(browser, tmp_path):
    path = saved(on_line(5, name="<b>=mine</b>", controller={"psi_deg": 90}), tmp_path)
    asked = ["--vary", "controller.kappa_1=0.003,0.08", "--frequencies-hz", "1:1000:7"]
    done = cli("scan", path, *asked, "--no-scr-range", "--out", tmp_path / "out", "--json")
    summary = json.loads(done.stdout)
    points = [summary, *summary["others"]]
    assert [point["stability"]["verdict"] for point in points] == ["stable", "unstable"]
    assert (done.returncode, summary["verdict"]) == (1, "fail")
    assert summary["frequencies_hz"] == pytest.approx(10 ** np.arange(0, 3.1, 0.5))

    y = np.array([point["admittance"] for point in points]) @ [1, 1j]
    assert loadmat(tmp_path / "out/admittance.mat")["admittance"][0, 1, 2, 1] == y[1, 2, 0, 1]
    with (tmp_path / "out/admittance.csv").open() as file:
        row = list(csv.DictReader(file))[7 + 2]
    assert (row["point"], row["frequency_hz"]) == ("2", "10")
    assert complex(float(row["y_dq_re"]), float(row["y_dq_im"])) == pytest.approx(y[1, 2, 0, 1])

    open_page(browser, tmp_path / "out/report.html")
    assert browser.find_element("tag name", "h1").text == "FAIL Scan of <b>=mine</b>"
    assert "controller.kappa_1 = 0.08" in browser.find_element("css selector", ".legend").text
    assert not browser.get_log("browser")

    again = cli(*shlex.split(summary["provenance"]["command"])[1:], "--json", cwd=tmp_path / "out")
    assert json.loads(again.stdout)["others"][0]["admittance"] == points[1]["admittance"]
    assert cli("scan", path, "--out", tmp_path / "out").returncode == 2


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"frequencies_hz": [10, 4500]}, "at most 4000 Hz"),
        ({}, {"frequencies_hz": [float("nan")]}, "must be above 0"),
        ({}, {"frequencies_hz": []}, "Give from 1"),
        ({}, {"compensation": 40}, "0.4 is 40%"),
        ({}, {"amplitude": 5}, "pu of current"),
        ({}, {"vary": {"initial.p_ref": "0:1:100"}}, "100 operating points"),
        ({}, {"vary": {"initial.pref": [0]}}, "Did you mean p_ref"),
        ({}, {"controller": "firmwar"}, "Did you mean firmware"),
        ({"initial": {"state": "stopped"}}, {}, "needs running inverters"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, changes, options, message):
    with pytest.raises(hil.InputError, match=message):
        hil.scan(on_line(5, **changes), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,z\n0,1\n60,1\n", "each of its three columns"),
        ("f,r,x\n0,0.01,0\n60,0.01,\n", "line 3: a number is missing"),
        ("f,r,x\n0,0.01,0\n60,-0.01,0.1\n", "needs a passive grid"),
        ("f,r,x\n100,0.01,0\n160,0.01,0.1\n", "without the rated 60 Hz"),
        ("f,r,x\n60,0.01,0\n60,0.01,0.1\n", "60 Hz twice"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "z.csv").write_text(text)
    with pytest.raises(hil.InputError, match=message):
        hil.scan(on_line(5), grid_table=tmp_path / "z.csv")


def test_a_controller_that_crashes_ends_the_scan_without_a_pass(tmp_path):
    (tmp_path / "bad.c").write_text(
        '#include "hil_controller.h"\n'
        "uint32_t hil_init(const hil_setup *setup) { return HIL_CONTROLLER_VERSION; }\n"
        "void hil_step(const hil_input *in, hil_output *out) { __builtin_trap(); }\n"
    )
    with pytest.raises(hil.BenchError, match="the controller crashed"):
        hil.scan(on_line(5), controller=tmp_path / "bad.c", out=tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["verdict"] == "fail"
