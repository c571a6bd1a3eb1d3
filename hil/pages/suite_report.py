"""The report of a suite.

The first page, the list of tests and the failed checks are plain HTML. The other checks, the plots,
the settings and the plotting library lie in the page compressed, and are unpacked when a test is
opened.
"""

import json
from collections import Counter
from typing import Any, NamedTuple

import oslex

from hil.pages.packing import zipped
from hil.pages.page import plotly_source, render
from hil.pages.ride_through import ride_through_charts
from hil.pages.scales import scale_of_check
from hil.pages.suite_plots import packed_plots
from hil.pages.tested import what_was_tested
from hil.results.cause import cause_of
from hil.results.checks.check_result import CheckResult
from hil.results.checks.margins import tightest
from hil.results.checks.words import measure_words
from hil.results.findings import ALARMS, WITHOUT_A_RUN
from hil.results.folder import SCENARIO
from hil.results.provenance import from_anywhere, options
from hil.results.result import Result
from hil.scenarios.loading import resolved_toml

PAGE_BYTES = 7_700_000  # the last test may overdraw that a little
ORDER = ("fail", "waived", "pass", "not applicable")
PRINTED_CHECKS, LEAST_PRINTED = 2500, 2  # that failed: of all the tests, and of each
PLOTS = "<!-- plots -->"  # their place in the page. Users' text is escaped, so it cannot hold this


class Row(NamedTuple):
    """`share` is the margin of the `tightest` check, as a share of the room that it gives.

    `reasons` begin with the cause, and go on with those that the table of checks does not tell.
    `printed` are its failed checks, or the first of very many. `words` are for the filter.
    """

    name: str
    result: Result
    tightest: CheckResult | None
    share: float | None
    reasons: list[str]
    printed: list[CheckResult]
    words: str
    packed: str


def suite_report(tests: dict[str, Result], summary: dict[str, Any], author: str) -> str:
    """`author` set the limits that name no source."""
    most = _most_printed(tests)
    causes = {name: group["cause"] for group in summary["causes"] for name in group["tests"]}
    rows = [_row(name, x, causes.get(name, ""), most, author) for name, x in tests.items()]
    rows.sort(key=lambda row: ORDER.index(row.result.verdict))
    ran = {row.name: row.result for row in rows if _ran(row.result)}
    page = render(
        "suite.html",
        rows=rows,
        counts={word: sum(x.verdict == word for x in tests.values()) for word in ORDER},
        summary=summary,
        author=author,
        alarms=[ALARMS[x.kind] for r in tests.values() for x in r.findings if x.kind in ALARMS],
        in_the_lab=any(x.plant == "device" for x in tests.values()),
        tested=what_was_tested(summary, list(ran.values() or tests.values())),
        ride_through=ride_through_charts(tests, summary),
        common_notes=_common_notes(list(ran.values())),
        scale_of_check=scale_of_check,
        rerun=_rerun,
        library=zipped(plotly_source().encode()),
    )
    plots = packed_plots(list(ran.values()), PAGE_BYTES - len(page.encode()))
    return page.replace(PLOTS, json.dumps(plots))


def _ran(result: Result) -> bool:
    unrun = any(finding.kind in WITHOUT_A_RUN for finding in result.findings)
    return result.verdict != "not applicable" and not unrun


def _common_notes(results: list[Result]) -> dict[str, int]:
    """Return the notes that most tests have, and how many have each. They are told once."""
    counts = Counter(note for x in results for note in dict.fromkeys(x.notes))
    return {note: n for note, n in counts.items() if n > max(len(results) / 2, 2)}


def _most_printed(tests: dict[str, Result]) -> int:
    """Return how many of a test's failed checks have room in plain text."""
    counts = [sum(check.verdict == "fail" for check in x.checks) for x in tests.values()]
    most = max(counts, default=0)
    while most > LEAST_PRINTED and sum(min(n, most) for n in counts) > PRINTED_CHECKS:
        most = max(most * 4 // 5, LEAST_PRINTED)
    return most


def _row(name: str, result: Result, cause: str, most: int, author: str) -> Row:
    failed = [x for x in result.checks if x.verdict == "fail"]
    others = [*failed[most:], *(x for x in result.checks if x.verdict == "pass")]
    beyond = [x for x in result.findings if x.check is None or x.value is None]
    reasons = [cause_of(result), *beyond] if result.findings else []
    words = [cause, *(measure_words(x.kind, x.signal) for x in failed)]
    words += [part for x in result.checks for part in (*x.name.split(": "), x.source or "")]
    packed = ""
    if _ran(result):
        context = {"result": result, "author": author, "scale_of_check": scale_of_check}
        table = render("suite_checks.html", checks=others, **context) if others else ""
        packed = zipped(json.dumps([table, resolved_toml(result.scenario)]).encode())
    check, share = tightest(result.checks, result.scenario.ratings.frequency_hz) or (None, None)
    return Row(
        name,
        result,
        check,
        share,
        list(dict.fromkeys(x.describe() for x in reasons))[: most + LEAST_PRINTED + 5],
        failed[:most],
        "\n".join(filter(None, dict.fromkeys(words))),
        packed,
    )


def _rerun(result: Result) -> str:
    if result.plant == "device":
        return f"hil run {SCENARIO}"
    chosen = options(plant=result.plant, controller=from_anywhere(result.controller))
    return oslex.join(["hil", "run", SCENARIO, *chosen])
