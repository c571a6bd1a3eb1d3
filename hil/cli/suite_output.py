"""What hil validate prints: as much as fits on one screen."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

from hil.cli import terminal
from hil.results.findings import WITHOUT_A_RUN
from hil.simulation.systems.reach import grouped_notes
from hil.studies.suites.grouping import HEADINGS

if TYPE_CHECKING:
    from hil.results.result import Result
    from hil.studies.suites.changes import Changes
    from hil.studies.suites.validation import Validation

CHECKS_SHOWN, MARGINS_SHOWN = 20, 10
NAMES_SHOWN = 3


def print_validation(found: "Validation", author: str, everything: bool, all_checks: bool) -> None:
    """`author` set the limits that name no source."""
    whole = partial(_print_everything, found, author, all_checks)
    if everything or all_checks:
        whole()
        return
    shorter = [partial(_print_explained, found, most) for most in (8, 3, 1)]
    shortest = [partial(_print_in_short, found, most) for most in (24, 20, 16, *range(14, 2, -1))]
    may_fit = len(found.tests) < terminal.screen().lines
    terminal.print_first_that_fits([whole] * may_fit + shorter + shortest, spare_lines=2)


def _print_everything(found: "Validation", author: str, all_checks: bool) -> None:
    _print_terms(found)
    for name, result in found.tests.items():
        if result.failed or (all_checks and result.passed):
            title = name if result.name == name else f"{name}: {result.name}"
            terminal.say(terminal.verdict(result.verdict), title)
            beyond = [x.describe() for x in result.findings if x.kind != "check"]
            terminal.print_remarks(beyond, result.notes)
            shown = [c for c in result.checks if all_checks or c.verdict == "fail"]
            terminal.print_checks(shown, author)
            terminal.say()
    rows = [(terminal.verdict(r.verdict), name, _remark(r)) for name, r in found.tests.items()]
    terminal.print_table(("", "Test", ""), rows)
    if not all_checks:  # the notes of a test that failed stand above
        unshown = {name: r.notes if r.passed else [] for name, r in found.tests.items()}
        terminal.print_remarks([], grouped_notes(unshown))
    if sum(result.failed for result in found.tests.values()) > 1:
        _print_causes(found, len(found.tests))
    _print_verdict(found, None)


def _print_explained(found: "Validation", most: int) -> None:
    """Each cause has an example, with at most so many of its reasons and notes."""
    _print_terms(found)
    causes = found.causes
    examples = {group.tests[0] for group in causes}
    notes = {name: x.notes for name, x in found.tests.items() if x.passed or name in examples}
    counts = Counter(note for own in notes.values() for note in set(own))
    for group in causes:
        terminal.say(terminal.verdict("fail"), f"{group.cause}: {_some(group.tests)}")
        first = found.tests[name := group.tests[0]]
        reasons = list(dict.fromkeys([group.example, *first.reasons]))
        terminal.print_remarks(reasons[:most], [x for x in first.notes if counts[x] == 1][:most])
        notes[name] = [x for x in first.notes if counts[x] > 1]
    terminal.print_remarks([], grouped_notes(notes)[:most])
    _print_rest(found, most + 2)


def _print_in_short(found: "Validation", most: int) -> None:
    _print_terms(found)
    _print_causes(found, most)
    _print_rest(found, most // 2)


def _print_causes(found: "Validation", most: int) -> None:
    causes = found.causes
    for group in causes[:most]:
        count = f"{len(group.tests):3}"
        terminal.say(terminal.verdict("fail"), count, f"{group.cause}: {_some(group.tests, 1)}")
    if others := causes[most:]:
        count = f"{sum(len(group.tests) for group in others):3}"
        terminal.say(terminal.verdict("fail"), count, f"Other causes: {len(others)}")


def _print_rest(found: "Validation", most: int) -> None:
    if unrun := [name for name, x in found.tests.items() if x.verdict == "not applicable"]:
        terminal.say(terminal.verdict("not applicable"), _some(unrun))
    if adapted := list(found.adapted):
        terminal.say(f"Adapted: {_some(adapted)}")
    _print_verdict(found, most)
    terminal.say("--verbose lists every test, with its reasons and notes.")


def _print_verdict(found: "Validation", most: int | None) -> None:
    terminal.say(f"{found.tally()} This is evidence, not certification.")
    if found.coverage:
        terminal.say(found.coverage.headline())
        terminal.print_remarks(found.coverage.gaps()[:most], [])
    if found.changes:
        _print_changes(found.changes, most)
    if found.fail_on == "worse":
        terminal.say(found.gate())


def _some(names: list[str], most: int = NAMES_SHOWN) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _print_terms(found: "Validation") -> None:
    if found.site:
        terminal.say("At the site {file}. {note}".format(**found.site))
    if found.standard:
        terminal.say("Held to {name}. {note}".format(**found.standard).rstrip())
    for waiver in found.waivers:
        terminal.say(f"Waiver {waiver.pattern}: {waiver.reason}\n  {waiver.effect()}")
    if found.site or found.standard or found.waivers:
        terminal.say()


def _remark(result: "Result") -> str:
    if limits := result.hardware_limits:
        return f"Hardware limit: it needs {' and '.join(limit.setting for limit in limits)}"
    if result.failed and (kind := result.findings[0].kind) in WITHOUT_A_RUN:
        return HEADINGS[kind]
    return result.name if result.passed or result.failed else result.notes[0]


def _print_changes(changes: "Changes", most: int | None) -> None:
    terminal.say(f"\nSince {changes.folder}:", *changes.differences)
    shrunk = [x for x in changes.margins if x.effect == "worse"]
    shown = [*changes.tests, *changes.checks[:CHECKS_SHOWN], *shrunk[:MARGINS_SHOWN]]
    if most is not None:
        shown = list(dict.fromkeys([*changes.regressions, *shown]))[:most]
    if shown:
        rows = [(x.effect.replace("neutral", ""), x.change, x.test, x.text) for x in shown]
        terminal.print_table(("", "Change", "Test", ""), rows)
    if more := len(changes.tests) + len(changes.checks) + len(changes.margins) - len(shown):
        terminal.say(f"summary.json has these changes and {more} more.")
    terminal.say(changes.headline())
    if changes.lost:
        terminal.say(f"No longer tested, which counts as a failure: {_some(changes.lost)}.")
