"""A sweep's report and table tell why each case failed, and how to run it again."""

import csv
import json

import oslex
import pytest
from selenium.webdriver import ActionChains

import hil
from tests.support.browser import wait_for
from tests.support.scenarios import steady
from tests.support.tools import cli

POWERS = [n / 20 for n in range(16)]


@pytest.mark.slow
def test_a_wide_sweep_tells_limits_from_trips_and_has_every_case(browser, tmp_path, monkeypatch):
    """Above 0.52 pu the set point breaks its limit. At 100 V the DC voltage trips it."""
    events = [{"time_s": 0.01, "dc_voltage_v": 400}]
    scenario = steady(duration_s=0.05, events=events, checks=[{"signal": "p_ref", "max": 0.52}])
    monkeypatch.chdir(tmp_path)
    grid = {"initial.p_ref": POWERS, "events[0].dc_voltage_v": [400, 100]}
    found = hil.sweep(scenario, grid=grid, out="near by", jobs=1)
    browser.get((tmp_path / "near by/report.html").as_uri())
    marks = wait_for(browser, "return document.querySelector('.plot').data?.[0].text")
    assert marks == [[""] * 11 + ["✕"] * 5, ["▲"] * 11 + ["✕"] * 5]
    assert "✕ marks a cell in which a case broke a limit" in browser.page_source

    cell = browser.find_element("xpath", "(//*[@class='heatmap-label']//*[text()='▲'])[1]")
    ActionChains(browser).move_to_element(cell).click().perform()
    wait_for(browser, "return document.getElementById('shown').textContent.startsWith('1 of 32')")
    (row,) = browser.find_elements("css selector", "#cases tbody tr:not([hidden])")
    command = row.find_element("tag name", "code").text
    (elsewhere := tmp_path / "elsewhere").mkdir()
    again = json.loads(cli(*oslex.split(command)[1:], "--json", cwd=elsewhere).stdout)
    assert "dc under voltage" in again["reasons"][0] and again["reasons"][0] in row.text

    rows = found.table().to_pylist()
    with (found.folder / "commands.csv").open(newline="") as file:
        commands = [x["command"] for x in csv.DictReader(file)]
    assert len(set(commands)) == 32 and commands[1] == command
    assert all(bool(x["reason"]) == (x["verdict"] == "fail") for x in rows)
    assert browser.get_log("browser") == []
