"""Runs, suites and sweeps of the built-in firmware, and their files."""

import csv
import hashlib
import struct
from pathlib import Path

import pytest
from pytest import approx

import hil
from controller import Command, Firmware, Mode
from tests.installed.support import summary_of, verdicts
from tests.support.tools import cli


def test_the_demo(folder, same_everywhere):
    demo = summary_of("demo", "--out", folder / "démo")
    assert demo["verdict"] == "pass" and "Half-voltage" in Path("démo/report.html").read_text(
        "utf-8"
    )
    same_everywhere(verdicts(demo))


@pytest.mark.parametrize("tuning", ["paper", "grid-code"])
def test_the_firmware_has_the_same_bits(tuning, same_everywhere):
    """It starts, and rides through a sag. This plant has only arithmetic, and no sine."""
    inverter = hil.load_scenario("sag.toml", tuning=tuning).units[0]
    firmware, lcl, vdc = Firmware(inverter), inverter.filter, inverter.ratings.vdc
    h = 0.0376991118 / 8  # an eighth of a sample, in radians
    cos, sin, e, i, ig = 1.0, 0.0, [1.0, -0.5, -0.5], [0.0] * 3, [0.0] * 3
    bits, limited = hashlib.sha256(), 0
    out = coming = firmware.step(e, i, ig, vdc)
    for k in range(12_000):
        size = 0.6 if 10_000 < k < 11_000 else 1
        for _ in range(8):
            cos -= h * sin
            sin += h * cos
            grid = (cos, 0.8660254 * sin - cos / 2, -0.8660254 * sin - cos / 2)
            mean = (out.duty[0] + out.duty[1] + out.duty[2]) / 3
            for n in range(3):
                drive = vdc * (out.duty[n] - mean) - e[n] - lcl.r_i * i[n]
                i[n] = (i[n] + h * drive / lcl.l_i) * out.gates
                ig[n] += h * (e[n] - size * grid[n] - 0.05 * ig[n]) / 0.1
                e[n] += h * (i[n] - ig[n]) / lcl.c
        command = Command.START if k == 2000 else Command.NONE
        out, coming = coming, firmware.step(e, i, ig, vdc, s_ref=0.5, command=command)
        bits.update(struct.pack("6d", *out.duty, out.theta_rad, out.e_ref, out.rho))
        limited += out.rho < 0.9
    assert out.mode == Mode.RUNNING and limited
    same_everywhere({"sha256": bits.hexdigest()})


@pytest.mark.parametrize(
    ("file", "plant"), [("sag", "switched"), ("sag", "reduced"), ("site", "full")]
)
def test_a_plant(file, plant, same_everywhere):
    result = hil.run(f"{file}.toml", plant=plant)
    assert result.complete and result.checks
    same_everywhere(verdicts(result.summary()))


def test_a_suite_with_passes_and_failures(same_everywhere):
    tests = summary_of("validate", "grid-forming", "--out", "suite", status=1)["tests"]
    assert {"pass", "fail"} <= {x["verdict"] for x in tests}
    same_everywhere({k: v for x in tests for k, v in verdicts(x, f"{x['name']}: ").items()})


def test_a_sweep_on_two_workers(same_everywhere):
    levels = "events[0].grid_voltage=uniform:0.5:1.6"
    options = ["--random", levels, "--cases", 130, "--jobs", 2, "--out", "sweep"]
    assert 0 < summary_of("sweep", "sag.toml", *options, status=1)["passed"] < 130
    with Path("sweep/cases.csv").open(encoding="utf-8-sig") as file:
        same_everywhere({row["case"]: row["verdict"] for row in csv.DictReader(file)})


def test_the_modes(same_everywhere):
    modes = hil.modes("sag.toml")
    assert modes.stable
    same_everywhere({"slowest": max(x.real for x in modes.eigenvalues)})


def test_a_result_does_not_keep_its_folder_from_being_written_again():
    first = hil.run("sag.toml", out="run")
    opened, peak = hil.open_run("run"), first.trace["i_mag"].max()
    assert hil.run("set_points.toml", out="run", overwrite=True).passed
    assert first.trace["i_mag"].max() == opened.trace["i_mag"].max() == peak > 1


def test_an_export_and_a_picture():
    peak = hil.run("sag.toml", out="run").trace["i_mag"].max()
    for name in ("é.csv", "é.png"):
        assert cli("export", "run", name).returncode == 0
    with Path("é.csv").open(encoding="utf-8-sig") as file:
        assert max(float(row["i_mag"]) for row in csv.DictReader(file)) == approx(peak)
    assert Path("é.png").read_bytes().startswith(b"\x89PNG")
