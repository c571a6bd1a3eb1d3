"""The report of a suite.

The list of tests and their checks are plain HTML. The plots, the settings and the plotting library
lie in the page compressed, and are unpacked when a test is opened.
"""

import base64
import gzip
import json
from typing import Any, NamedTuple

import oslex

from hil.pages.page import plotly_source, render
from hil.pages.run_plots import SHARED_PANELS, run_figure, run_out_figure
from hil.pages.scales import scale_of_check
from hil.results.checks.margins import tightest
from hil.results.checks.results import CheckResult
from hil.results.findings import ALARMS, WITHOUT_A_RUN
from hil.results.folder import SCENARIO
from hil.results.provenance import from_anywhere, options
from hil.results.result import Result
from hil.scenarios.loading import resolved_toml

PAGE_BYTES = 7_500_000
BINS = {"fail": 2000, "waived": 2000, "pass": 800}  # in a test's plots, where its room allows
LEAST_BINS = 30
ROOM = {"fail": 4, "waived": 2, "pass": 1}  # a test's part of the page
MOST_BYTES = 12_000  # for each part: detail beyond that is for `hil run`
ORDER = ("fail", "waived", "pass", "not applicable")


class Row(NamedTuple):
    """`share` is the margin of the `tightest` check, as a share of the room that it gives."""

    name: str
    result: Result
    tightest: CheckResult | None
    share: float | None


def suite_report(tests: dict[str, Result], summary: dict[str, Any], author: str) -> str:
    """`author` set the limits that name no source."""
    rows = [
        Row(name, x, *(tightest(x.checks, x.scenario.ratings.frequency_hz) or (None, None)))
        for name, x in tests.items()
    ]
    rows.sort(key=lambda row: ORDER.index(row.result.verdict))
    counts = {word: sum(x.verdict == word for x in tests.values()) for word in ORDER}
    context = {
        "rows": rows,
        "counts": counts,
        "summary": summary,
        "author": author,
        "alarms": [ALARMS[x.kind] for r in tests.values() for x in r.findings if x.kind in ALARMS],
        "in_the_lab": any(x.plant == "device" for x in tests.values()),
        "scale_of_check": scale_of_check,
        "beyond_the_table": _beyond_the_table,
        "rerun": _rerun,
        "has_run": _ran,
        "library": _packed(plotly_source()),
    }
    left = PAGE_BYTES - len(render("suite.html", details={}, **context).encode())
    ran = [row for row in reversed(rows) if _ran(row.result)]
    parts, details = sum(ROOM[row.result.verdict] for row in ran), {}
    for row in ran:  # the failures come last, and get what the others did not need
        own = ROOM[row.result.verdict]
        details[row.name] = _detail(row.result, own * min(left / parts, MOST_BYTES))
        left, parts = left - len(details[row.name]), parts - own
    return render("suite.html", details=details, **context)


def _ran(result: Result) -> bool:
    unrun = any(finding.kind in WITHOUT_A_RUN for finding in result.findings)
    return result.verdict in ROOM and not unrun


def _beyond_the_table(result: Result) -> list[str]:
    """Return the reasons that say more than a row in the table of checks does."""
    return [x.describe() for x in result.findings if x.kind != "check" or x.value is None]


def _rerun(result: Result) -> str:
    if result.plant == "device":
        return f"hil run {SCENARIO}"
    chosen = options(plant=result.plant, controller=from_anywhere(result.controller))
    return oslex.join(["hil", "run", SCENARIO, *chosen])


def _detail(result: Result, room_bytes: float) -> str:
    """Return a test's settings and plots, packed."""
    settings, envelope = resolved_toml(result.scenario), result.envelope
    bins, run_out = BINS[result.verdict], run_out_figure(result, compact=True)
    while True:
        figure = envelope and run_figure(result, envelope.thinned(bins), SHARED_PANELS, True)
        detail = {"settings": settings, "figure": figure, "runOut": run_out}
        packed = _packed(json.dumps(detail, separators=(",", ":")))
        if len(packed) <= room_bytes or bins == LEAST_BINS:
            return packed
        bins = max(int(0.6 * bins * room_bytes / len(packed)), LEAST_BINS)


def _packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()
