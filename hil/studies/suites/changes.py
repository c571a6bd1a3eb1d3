"""What changed between an earlier validation and this one."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from hil.core.amounts import amount, digits_apart, duration
from hil.results.checks.check_result import CheckResult
from hil.results.checks.margins import rooms
from hil.results.result import Result
from hil.studies.suites.earlier import Earlier, EarlierTest
from hil.studies.suites.tested import changed_values

Effect = Literal["worse", "better", "neutral"]

SAME = 1e-6  # a margin that moves by less of its check's room has not changed
MOST_VALUES = 8  # in a sentence
NOT_APPLICABLE = "not applicable"
VANISHED, NO_LONGER_APPLIES = "vanished", "became not applicable"


@dataclass(frozen=True)
class Change:
    """`before` and `after` are a test's verdicts, or a check's margins in its own unit.

    `by` is how far a margin moved, as a share of the room that its check gives.
    """

    test: str
    change: str
    effect: Effect
    text: str
    before: str | float | None
    after: str | float | None
    check: str | None = None
    by: float | None = None


@dataclass(frozen=True)
class Changes:
    """Each list has the worst first. `differences` say in what the two runs' inputs differ.

    `values` has each key that has changed, as in "controller.kappa_1: 0.02 to 0.01".
    """

    folder: str
    made_at: str | None
    differences: list[str]
    compared: int
    tests: list[Change]
    checks: list[Change]
    margins: list[Change]
    values: list[str] = field(default_factory=list)

    @property
    def lost(self) -> list[str]:
        """The tests that had a verdict, and now have none."""
        return [
            x.test
            for x in self.tests
            if x.change in (VANISHED, NO_LONGER_APPLIES) and x.effect == "worse"
        ]

    @property
    def regressions(self) -> list[Change]:
        """What fails anew, or is tested less than it was. A smaller margin is none."""
        return [x for x in (*self.tests, *self.checks) if x.effect == "worse"]

    @property
    def worse(self) -> bool:
        return any(x.effect == "worse" for x in (*self.tests, *self.checks, *self.margins))

    def headline(self) -> str:
        parts = [
            f"{kind}: " + ", ".join(f"{n} {change}" for change, n in counts.items()) + "."
            for kind in ("Tests", "Checks", "Margins")
            if (counts := Counter(x.change for x in getattr(self, kind.lower())))
        ]
        if not self.compared:
            parts.insert(0, "No test ran both times, so no margin could be compared.")
        tests = "the 1 test" if self.compared == 1 else f"the {self.compared} tests"
        return " ".join(parts) or f"No verdict and no margin changed in {tests} that ran."

    def summary(self) -> dict[str, Any]:
        regressed = list(dict.fromkeys(x.test for x in self.regressions))
        head = {"headline": self.headline(), "worse": self.worse, "lost": self.lost}
        return head | {"regressed": regressed} | asdict(self)


def changes_since(
    earlier: Earlier, tests: dict[str, Result], summary: dict[str, Any], only: Iterable[str]
) -> Changes:
    """`tests` and `summary` are this validation's."""
    before = earlier.asked_again(summary["suite"], only)
    of_tests = [
        change
        for name in {**before, **tests}
        for change in _of_test(name, before.get(name), tests.get(name))
    ]
    both = {
        name: (before[name], now)
        for name, now in tests.items()
        if name in before and NOT_APPLICABLE not in (before[name].verdict, now.verdict)
    }
    of_checks = [x for name, pair in both.items() for x in _of_checks(name, *pair)]
    then = earlier.tested.model_dump() if earlier.tested else None
    values = list(changed_values(then, summary["tested"], list(both))) if then else []
    differences = [*_of_values(earlier, values), *_differences(earlier, summary, [*both.values()])]
    if left_out := len(earlier.tests) - len(before):
        differences.append(f"Of the earlier tests, {left_out} were not asked for this time.")
    return Changes(
        folder=earlier.folder,
        made_at=(earlier.provenance or {}).get("made_at"),
        differences=differences,
        compared=len(both),
        tests=_worst_first(of_tests),
        checks=_worst_first(x for x in of_checks if x.by is None),
        margins=sorted((x for x in of_checks if x.by is not None), key=lambda x: x.by or 0),
        values=values,
    )


def _worst_first(changes: Iterable[Change]) -> list[Change]:
    order = ("worse", "neutral", "better")
    return sorted(changes, key=lambda x: (order.index(x.effect), "fail" not in x.change, x.change))


def _of_test(name: str, old: EarlierTest | None, new: Result | None) -> Iterator[Change]:
    def change(what: str, effect: Effect, text: str) -> Change:
        return Change(
            name, what, effect, text, old.verdict if old else None, new.verdict if new else None
        )

    did = {"pass": "It passed", "fail": "It failed", NOT_APPLICABLE: "It did not apply"}
    did["waived"] = "It was waived"
    was = f"{did[old.verdict]} before." if old else "It is not in the earlier run."
    if new is None:
        tested = old is not None and old.verdict != NOT_APPLICABLE
        yield change(VANISHED, "worse" if tested else "neutral", f"{was} It is no longer there.")
    elif old is None and new.failed:
        yield change("appeared and failed", "worse", new.reasons[0])
    elif old is None:
        yield change("appeared", "neutral", f"{did[new.verdict]}.")
    elif old.verdict == new.verdict:
        own = [x for x in new.findings if x.kind != "check"]
        if fresh := old.lacks(own):
            yield change("failed for a new reason", "worse", fresh[0].describe())
        elif old.findings and (moved := [x for x in own if x not in old.findings]):
            yield change("failed with other values", "neutral", moved[0].describe())
    elif new.failed:
        yield change("newly failed", "worse", f"{was} {new.reasons[0]}")
    elif new.passed:
        yield change("newly passed", "better", was)
    elif new.verdict == "waived":
        effect: Effect = "neutral" if old.verdict == "fail" else "worse"
        yield change("newly waived", effect, f"{was} {new.reasons[0]}")
    else:
        yield change(NO_LONGER_APPLIES, "worse", f"{was} {new.notes[0]}")


def _of_checks(test: str, old: EarlierTest, new: Result) -> Iterator[Change]:
    room = rooms(new.checks, new.scenario.ratings.frequency_hz)
    partners = _partners(old.checks, new.checks)
    for n, check in enumerate(new.checks):
        if n in partners:
            yield from _of_check(test, old.checks[partners[n]], check, room[n])
            continue
        what = "appeared and failed" if check.verdict == "fail" else "appeared"
        effect: Effect = "worse" if check.verdict == "fail" else "neutral"
        yield Change(test, what, effect, _label(check), None, check.margin, check.name)
    for n, check in enumerate(old.checks):
        if n not in partners.values():
            yield Change(test, VANISHED, "worse", _label(check), check.margin, None, check.name)


def _partners(old: Sequence[CheckResult], new: Sequence[CheckResult]) -> dict[int, int]:
    """Return the earlier place of each check. Of several with one name, the likest go together.

    One that has only been renamed is still the same.
    """
    partners: dict[int, int] = {}
    essential, window = ("kind", "signal", "bound"), ("from_s", "to_s")
    named = [("name", *window, "limit"), ("name", *window), ("name",)]
    for further in (*named, (*window, "limit"), window):
        keys, taken = (*essential, *further), set(partners.values())
        free: dict[tuple[Any, ...], list[int]] = {}
        for n, check in enumerate(old):
            if n not in taken:
                free.setdefault(tuple(getattr(check, key) for key in keys), []).append(n)
        for n, check in enumerate(new):
            if n not in partners and (like := free.get(tuple(getattr(check, k) for k in keys))):
                partners[n] = like.pop(0)
    return partners


def _of_check(test: str, old: CheckResult, new: CheckResult, room: float) -> Iterator[Change]:
    def change(what: str, effect: Effect, text: str, by: float | None = None) -> Change:
        return Change(
            test, what, effect, f"{_label(new)}: {text}.", old.margin, new.margin, new.name, by
        )

    values = f"the value went from {_from_to(old.value, new.value, new.unit)}"
    if abs(moved := new.limit - old.limit) > SAME * room:
        looser = (moved > 0) == (new.bound == "max")
        limits = f"the limit went from {_from_to(old.limit, new.limit, new.unit)}"
        what = "got a looser limit" if looser else "got a tighter limit"
        yield change(what, "worse" if looser else "neutral", f"{limits}, and {values}")
    if (old.from_s, old.to_s, old.average_s) != (new.from_s, new.to_s, new.average_s):
        yield change(
            "got another window", "neutral", f"it was {_window(old)}, and is {_window(new)}"
        )
    if old.verdict != new.verdict:
        failed = new.verdict == "fail"
        yield change(*(("newly failed", "worse") if failed else ("newly passed", "better")), values)
    elif (old.margin is None) != (new.margin is None):
        lost = new.margin is None
        yield change(
            "could not be measured" if lost else "could be measured",
            "worse" if lost else "better",
            values,
        )
    if old.margin is not None and new.margin is not None:
        by = (new.margin - old.margin) / room
        margins = f"the margin went from {_from_to(old.margin, new.margin, new.unit)}"
        if abs(by) > SAME:
            yield change(
                "shrank" if by < 0 else "grew", "worse" if by < 0 else "better", margins, by
            )


def _label(check: CheckResult) -> str:
    sign = "≤" if check.bound == "max" else "≥"
    return f"{check.name} ({sign} {amount(check.limit, check.unit, 5)})"


def _window(check: CheckResult) -> str:
    averaged = f" in means of {duration(check.average_s)}" if check.average_s else ""
    return f"{check.from_s:g} to {check.to_s:g} s{averaged}"


def _from_to(old: float | None, new: float | None, unit: str) -> str:
    """Two values get as many digits as it takes to tell them apart."""
    digits = 4 if old is None or new is None else digits_apart(old, new, 4)
    return " to ".join("not measured" if x is None else amount(x, unit, digits) for x in (old, new))


def _of_values(earlier: Earlier, values: list[str]) -> Iterator[str]:
    if not earlier.tested:
        yield "It has not stored its gains and its hardware, so they cannot be compared."
    elif values:
        more = f"; and {len(values) - MOST_VALUES} more" * (len(values) > MOST_VALUES)
        yield f"These values have changed: {'; '.join(values[:MOST_VALUES])}{more}."


def _differences(
    earlier: Earlier, summary: dict[str, Any], pairs: list[tuple[EarlierTest, Result]]
) -> Iterator[str]:
    for key in ("version", "suite", "tuning", "controller"):
        if getattr(earlier, key) != summary[key]:
            yield f"The {key} was {getattr(earlier, key)}, and is {summary[key]}."
    sites = [x.get("file", "the bare bench") for x in (earlier.site, summary.get("site", {}))]
    if sites[0] != sites[1]:
        yield "The site was {}, and is {}.".format(*sites)
    for old, new in dict.fromkeys((a.plant, b.plant) for a, b in pairs if a.plant != b.plant):
        yield f"The plant was {old}, and is {new}."
    then, now = earlier.provenance, summary["provenance"]
    if not then:
        yield "It has no checksums, so the bench cannot tell whether the code has changed."
        return
    for key, whose in (("controller_sha256", "controller"), ("bench_sha256", "bench")):
        if then.get(key) and now[key]:
            same = then[key] == now[key]
            yield f"The {whose}'s code {'is the same' if same else 'has changed'}."
    known = {file.get("sha256") for file in then.get("files", ())}
    if names := [Path(x["path"]).name for x in now["files"] if x["sha256"] not in known]:
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        yield f"These files are new or have changed: {', '.join(names[:5])}{more}."
