"""What a check has measured, and how that stands to its limit: as data, and as a sentence."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from hil.core.amounts import SHORT_S, amount, digits_beside, duration, instant, without_noise
from hil.core.signal_words import words_for
from hil.core.signals import is_controllers, unit_of
from hil.results.checks.words import (
    EVERY_SAMPLE,
    IN_PERCENT,
    MEASURES,
    NEEDS,
    WITHOUT_A_WINDOW,
    measure_words,
    state_words,
)
from hil.scenarios.checks import OUTSIDE, Check

Verdict = Literal["pass", "fail"]
Bound = Literal["min", "max"]


class CheckResult(BaseModel):
    """One bound of one check. `value` is None where it could not be measured, which fails.

    With `average_s`, a moving mean of that length was applied to the signal first. The first of
    those means began at `averaged_from_s`. `order` is the harmonic that `value` is the size of.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    """The check's name."""
    kind: str
    """The kind of check."""
    signal: str
    """The signal that was measured."""
    unit: str
    """The unit of `limit`, `value` and `margin`."""
    from_s: float
    """Where the window begins."""
    to_s: float
    """Where the window ends."""
    bound: Bound
    """Whether `limit` is the "min" or the "max"."""
    limit: float
    """The limit (that of the measure)."""
    source: str | None
    """The standard that sets the limit, if one does."""
    value: float | None
    """What was measured (that of the measure)."""
    margin: float | None
    """How far the value lies inside the limit (that of the measure). It is negative outside."""
    at_s: float | None
    """When the value occurred, if it belongs to one instant."""
    verdict: Verdict
    """"pass" or "fail"."""
    average_s: float | None = None
    """The length of the moving mean that was applied to the signal first."""
    averaged_from_s: float | None = None
    """Where the first of those means began."""
    order: int | None = None
    """The harmonic that `value` is the size of."""

    @property
    def averaging(self) -> str:
        """A sentence on what was averaged, or nothing."""
        if self.average_s is None:
            return ""
        return (
            f"Each value is the mean of the {amount(self.average_s, 's')} up to it, so the signal "
            f"counts from {instant(self.averaged_from_s or 0)} on."
        )

    def describe(self) -> str:
        """Return the value and its limit in a sentence."""
        return sentence(self)


def sentence(x: CheckResult, asked: Check | None = None) -> str:
    """`asked` adds what only the scenario's own check knows, such as the edges of a band."""
    said = _unmeasured(x, asked) if x.value is None else _measured(x, x.value, asked)
    began_s = x.from_s if x.at_s is None else x.at_s - (x.average_s or 0)
    if x.verdict == "fail" and x.average_s and began_s < x.from_s:
        said += f". Such means take in the signal from {instant(x.averaged_from_s or 0)} on"
    if x.name.replace("_", " ") == _default_name(x):
        return f"{said[0].upper()}{said[1:]}."
    return f'The check "{x.name}" {"passed" if x.verdict == "pass" else "failed"}: {said}.'


def _default_name(x: CheckResult) -> str:
    return (x.signal if x.kind == "range" else f"{x.signal} {x.kind}").replace("_", " ").strip()


def _window(x: CheckResult) -> str:
    return f"from {instant(x.from_s).removesuffix(' s')} to {instant(x.to_s)}"


def _unmeasured(x: CheckResult, asked: Check | None) -> str:
    if x.kind == "trip":
        on = f" on {asked.fault.replace('_', ' ')}" if asked and asked.fault else ""
        return f"the inverter had to trip{on}, and no such trip came {_window(x)}"
    if x.kind == "settling_time":
        near = f" to within {amount(asked.band, unit_of(x.signal))}" if asked and asked.band else ""
        return f"{words_for(x.signal)} did not settle{near} {_window(x)}"
    measure, needs = measure_words(x.kind, x.signal), NEEDS.get(x.kind, EVERY_SAMPLE)
    return f"{measure} could not be measured {_window(x)}, for that needs {needs}"


def _measured(x: CheckResult, value: float, asked: Check | None) -> str:
    if x.kind == "range" and (said := _of_a_state(x, value, asked)):
        return said
    unit = "%" if x.kind in IN_PERCENT else x.unit
    unit = "ms" if unit == "s" and 0 < x.limit < SHORT_S and abs(value) < 1 else unit
    value = without_noise(value, x.limit)
    digits = digits_beside(value, x.limit, unit)
    found, limit = amount(value, unit, digits), amount(x.limit, unit, max(digits, 4))
    clause = MEASURES[x.kind][1].format(
        signal=words_for(x.signal),
        value=found,
        reached="reached" if x.bound == "max" else "fell to",
        moved=f"{'fell' if value < 0 else 'rose'} by {found.removeprefix('-')}",
        outside=_outside(asked) if x.kind in OUTSIDE else "",
        order=x.order,
    )
    if x.kind == "pole_slips" and x.bound == "max" and x.verdict == "fail":
        clause = f"synchronism was lost, and {clause}"
    elif x.kind == "range" and x.at_s is not None:
        clause += f" at {instant(x.at_s)}"
        clause += f", as a mean over {duration(x.average_s)}" if x.average_s else ""
    elif x.kind not in WITHOUT_A_WINDOW:
        clause = f"{_window(x)}, {clause}"
        clause += f", in means over {duration(x.average_s)}" if x.average_s else ""
    if x.kind in ("change", "net_change"):
        return f"{clause}, {'and' if x.verdict == 'pass' else 'but'} {_may_move(x, limit)}"
    side = "above" if (x.bound == "max") != (x.verdict == "pass") else "below"
    return f"{clause}, {'at' if value == x.limit else side} the limit of {limit}"


def _may_move(x: CheckResult, limit: str) -> str:
    size, up = limit.removeprefix("-"), x.limit > 0 or (x.limit == 0 and x.bound == "max")
    if up == (x.bound == "max"):
        return f"may {'rise' if up else 'fall'} by {size} at most"
    return f"must {'rise' if up else 'fall'} by at least {size}"


def _outside(asked: Check | None) -> str:
    if asked is None:
        return "outside its band"
    unit = unit_of(asked.signal or "")
    edges = {"below": asked.low, "above": asked.high}
    return " or ".join(f"{k} {amount(x, unit, 5)}" for k, x in edges.items() if x is not None)


def _of_a_state(x: CheckResult, value: float, asked: Check | None) -> str | None:
    owner, _, own = x.signal.rpartition(".")
    when = _window(x) if x.verdict == "pass" or x.at_s is None else f"at {instant(x.at_s)}"
    inverter = f"inverter {owner}" if owner else "the inverter"
    if own == "fault" and (x.bound, x.limit) == ("max", 0) and not is_controllers(x.signal):
        reported = f"fault {value:g} {when}, but must not trip" if value else f"no fault {when}"
        return f"{inverter} reported {reported}"
    was, wanted = state_words(x.signal, value), state_words(x.signal, x.limit)
    if not (was and wanted):
        return None
    if own == "state":
        whose, exact = f"the state of {inverter} was", asked and asked.min == asked.max
        wanted += "" if exact else f" or {'an earlier' if x.bound == 'max' else 'a later'} one"
    elif own == "gates":
        whose = f"the gates of {inverter} were" if owner else "the gates were"
    else:
        whose = f"the switch ({x.signal}) was"
    return f"{whose} {was} {when}" + ("" if x.verdict == "pass" else f", but must be {wanted}")
