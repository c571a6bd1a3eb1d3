"""The one-line diagram in a run's report."""

import math
from collections import Counter
from itertools import combinations

import pytest

import hil
from hil.pages.one_line.diagram import PAGE_PX, one_line_diagram
from hil.pages.run_report import run_report

BOXES = """return [...document.querySelectorAll('#one-line svg')].map(svg =>
    [svg, ...svg.querySelectorAll('text, .bus > path')].map(x => x.getBoundingClientRect())
    .filter(x => x.width).map(x => [x.left, x.top, x.right, x.bottom]))"""


def site(**keys):
    """A stiff grid feeds 40 kW through a transformer, and a breaker has cut off a pump."""
    volts = {"mv": 11e3, "lv": 400, "well": 400}
    transformer = {"name": "t1", "from": "lv", "to": "mv", "vector_group": "YNd1", "x": 0.04}
    return hil.Scenario(
        duration_s=0.2,
        bus="lv",
        grid={"bus": "mv"},
        ratings={"power_va": 1e5, "voltage_v": 400, "frequency_hz": 50},
        initial={"p_ref": 0.1},
        buses=[{"name": name, "voltage_v": x} for name, x in volts.items()],
        transformers=[transformer | {"power_va": 1e8}],
        breakers=[{"name": "k1", "from": "lv", "to": "well"}],
        loads=[
            {"name": "oven", "bus": "lv", "p_w": 40e3},
            {"name": "pump", "bus": "well", "p_w": 5e3},
        ],
        events=[
            {"time_s": 0.02, "open": "k1"},
            {"time_s": 0.08, "fault": {"bus": "well", "phases": "ag", "clear_s": 0.01}},
        ],
    ).changed(**keys)


def drawn(result):
    return {x.node.feeder.name: x for sheet in one_line_diagram(result) for x in sheet.nodes}


def test_it_shows_voltages_directions_open_breakers_and_faults():
    result = hil.run(site(load={"p": 0.2}, duration_s=1.0))
    shown, given_kw = drawn(result), 100 * result.trace["p"][-1]
    assert shown["oven"].flow == (("p ↓0.4", "↓40 kW"), ("q 0", "0 var"))
    assert shown["[load]"].flow[0].si == "↓20 kW"
    for name, arrow, kw in (
        ("main", "↑", given_kw),
        *((x, "↓", 60 - given_kw) for x in ("grid", "t1")),
    ):
        text = shown[name].flow[0].si.partition(" kW")[0]
        assert (text[0], float(text[1:])) == (arrow, pytest.approx(kw, abs=0.06))
    assert shown["grid"].voltage == ("1.000 × 11 kV", "11 kV")
    assert shown["t1"].voltage.si == "400 V"
    assert (shown["k1"].flow[0].si, shown["k1"].voltage.si, shown["k1"].faults) == (
        "open",
        "dead",
        "#1",
    )


def test_an_unbalanced_bus_shows_each_phase_and_a_run_with_no_flows_none():
    shown = drawn(hil.run(site(bus="lv", initial={"grid_voltage_b": 0.95})))
    assert shown["grid"].voltage == ("1.000/0.950/1.000", "6.35/6.03/6.35 kV")
    shown = drawn(hil.run(site(duration_s=0.0901)))
    assert (shown["oven"].flow, shown["t1"].voltage) == ((), ("", ""))
    assert not shown["k1"].node.feeder.closed
    assert one_line_diagram(hil.run(hil.Scenario(duration_s=0.01))) == []


def large_result():
    """200 buses: a long feeder, a busbar with 40 ways, a bush, two loops and an island."""
    above = [*range(60), *[3] * 40, *(100 + n // 3 for n in range(98))]
    ends = [(start, n + 1) for n, start in enumerate(above)] + [(60, 198), (0, 1)]
    names = [f"bus_{n}" + "_with_a_long_name" * (n == 70) for n in range(200)]
    scenario = hil.Scenario(
        duration_s=0.1,
        bus=names[0],
        buses=[{"name": x, "voltage_v": 208} for x in names],
        lines=[
            {"name": f"line_{n}", "from": names[start], "to": names[end], "r_ohm": 0.01}
            for n, (start, end) in enumerate(ends)
        ],
        loads=[{"name": f"load_{n}", "bus": names[n], "p_w": 100} for n in range(0, 200, 2)],
        inverters=[{"name": "alone", "bus": names[199]}],
    )
    branch = {"p": -math.pi / 100, "q": math.e / 100}
    flows = {
        "buses": {x: {"v_pos": 0.98, "v_min": 0.98, "v_max": 0.98} for x in names},
        "branches": {x.name: branch for x in (*scenario.lines, *scenario.loads)},
    }
    small = hil.run(hil.Scenario(duration_s=0.1))
    return small.model_copy(update={"scenario": scenario, "flows": flows})


@pytest.mark.slow
def test_a_large_site_is_drawn_whole_in_parts_that_fit_a_page_with_nothing_overlaid(
    browser, tmp_path
):
    result = large_result()
    sheets, scenario = one_line_diagram(result), result.scenario
    counts = Counter(x.node.feeder.name for sheet in sheets for x in sheet.nodes)
    assert Counter(counts[x.name] for x in scenario.lines) == {1: 198, 2: 2}  # a loop has two tags
    assert {counts[x.name] for x in (*scenario.loads, *scenario.units)} == {1}
    assert {x.node.bus for sheet in sheets for x in sheet.nodes} == {"", *scenario.voltages}
    assert all(x.width <= PAGE_PX and x.height <= 1.25 * PAGE_PX for x in sheets)

    (tmp_path / "report.html").write_text(run_report(result), "utf-8")
    browser.get((tmp_path / "report.html").as_uri())
    for units in ("pu", "si"):
        browser.find_element("css selector", f"#units [value={units}]").click()
        text = browser.find_element("id", "one-line").text
        assert ("↑47.1 W" in text, "p ↑0.031" in text) == (units == "si", units == "pu")
        for frame, *boxes in browser.execute_script(BOXES):
            assert all(frame[0] <= x[0] and x[2] <= frame[2] and x[3] <= frame[3] for x in boxes)
            for a, b in combinations(boxes, 2):
                across, down = (min(a[n + 2], b[n + 2]) - max(a[n], b[n]) for n in (0, 1))
                assert across <= 0 or down <= (2 if a[3] > a[1] and b[3] > b[1] else -1), (a, b)
