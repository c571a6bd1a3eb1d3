"""What a check has measured, and how that stands to its limit, as a sentence."""

from typing import NamedTuple

from controller.codes import Mode
from hil.core.amounts import SHORT_S, amount, digits_beside, duration, instant, without_noise
from hil.core.signal_words import words_for
from hil.core.signals import is_controllers, unit_of
from hil.scenarios.checks import OF_A_SPECTRUM, OUTSIDE, Check

# For each kind: its measure, and the clause that gives the value of that.
MEASURES = {
    "range": ("{signal}", "{signal} {reached} {value}"),
    "mean": ("the mean of {signal}", "{signal} had a mean of {value}"),
    "deviation": (
        "the distance of {signal} from its expected curve",
        "{signal} strayed {value} from its expected curve",
    ),
    "peak_to_peak": ("the swing of {signal}", "{signal} swung by {value} from peak to peak"),
    "change": ("the change of {signal}", "{signal} {moved}"),
    "net_change": ("the lasting change of {signal}", "{signal} {moved} in the end"),
    "response_time": ("the response time of {signal}", "{signal} took {value} to respond"),
    "settling_time": ("the settling time of {signal}", "{signal} took {value} to settle"),
    "overshoot": ("the overshoot of {signal}", "{signal} overshot by {value} of its step"),
    "damping": ("the damping of {signal}", "{signal} swung with a damping ratio of {value}"),
    "time_outside": (
        "the time that {signal} spends outside its band",
        "{signal} was {outside} for {value} at a stretch",
    ),
    "total_time_outside": (
        "the time that {signal} spends outside its band",
        "{signal} was {outside} for {value} in all",
    ),
    "thd": ("the THD of {signal}", "{signal} had a THD of {value}"),
    "harmonic": ("a harmonic of {signal}", "harmonic {order} of {signal} was {value} of rated"),
    "total_distortion": (
        "the total distortion of {signal}",
        "{signal} had a total distortion of {value} of rated",
    ),
    "dc": ("the DC in {signal}", "the DC in {signal} was {value} of rated"),
    "droop": ("the frequency droop", "the frequency droop was {value}"),
    "impedance": ("the impedance", "the impedance was {value}"),
    "inertia": ("the inertia constant", "the inertia constant was {value}"),
    "apparent_inertia": (
        "the inertia constant with the droop counted in",
        "the inertia constant was {value} with the droop counted in",
    ),
    "pole_slips": ("the count of pole slips", "the count of pole slips was {value}"),
    "trip": ("the time until the trip", "the trip came after {value}"),
}
ERRORS = {
    "largest_error": "largest error",
    "mean_error": "mean error",
    "mean_absolute_error": "mean absolute error",
    "rms_error": "RMS error",
}
MEASURES |= {
    kind: (f"the {words} in {{signal}}", f"the model's {words} in {{signal}} was {{value}}")
    for kind, words in ERRORS.items()
}
IN_PERCENT = ("overshoot", "thd", "droop", *OF_A_SPECTRUM)
WITHOUT_A_WINDOW = ("range", "pole_slips", "trip")

A_STEP = "a step that is over within that time"
NEEDS = {
    **dict.fromkeys(ERRORS, "a trace, and a capture of an event in it"),
    **dict.fromkeys(OF_A_SPECTRUM, "five cycles of a steady frequency"),
    "impedance": "a step of the grid, which the inverter opposes",
    "inertia": "a change of the grid's frequency, in which P follows a swing equation",
    "apparent_inertia": "a change of the grid's frequency",
    "deviation": "a sample for each expected value",
    "response_time": A_STEP,
    "overshoot": A_STEP,
    "damping": "three cycles of a swing, or its end",
    "droop": "a change of P from rest to rest",
    "thd": "two cycles of a fundamental",
    "pole_slips": "a run that reaches its end",
}
EVERY_SAMPLE = "a value at every sample of that time"


class Measured(NamedTuple):
    """The fields of a `CheckResult` that its sentence tells."""

    name: str
    kind: str
    signal: str
    unit: str
    from_s: float
    to_s: float
    bound: str
    limit: float
    value: float | None
    at_s: float | None
    verdict: str
    order: int | None
    average_s: float | None
    averaged_from_s: float | None

    @classmethod
    def of(cls, result: object) -> "Measured":
        return cls(*(getattr(result, key) for key in cls._fields))

    def in_volts(self, base_v: float) -> "Measured":
        value = None if self.value is None else self.value * base_v
        return self._replace(unit="V", limit=self.limit * base_v, value=value)


def measure_words(kind: str, signal: str) -> str:
    """Return what a kind of check measures, such as "the mean of the active power (p)"."""
    return MEASURES[kind][0].format(signal=words_for(signal))


def state_words(signal: str, value: float) -> str | None:
    """Return what a value means, for a signal whose values are no amounts."""
    own = "" if is_controllers(signal) else signal.rpartition(".")[2]
    if own == "state" and value in set(Mode):
        return Mode(int(value)).name.lower().replace("_", " ")
    if value in (0, 1) and (own == "gates" or own.endswith("closed")):
        return (("off", "on") if own == "gates" else ("open", "closed"))[int(value)]
    return None


def sentence(x: Measured, asked: Check | None = None) -> str:
    """`asked` adds what only the scenario's own check knows, such as the edges of a band."""
    said = _unmeasured(x, asked) if x.value is None else _measured(x, x.value, asked)
    began_s = x.from_s if x.at_s is None else x.at_s - (x.average_s or 0)
    if x.verdict == "fail" and x.average_s and began_s < x.from_s:
        said += f". Such means take in the signal from {instant(x.averaged_from_s or 0)} on"
    if x.name.replace("_", " ") == _default_name(x):
        return f"{said[0].upper()}{said[1:]}."
    return f'The check "{x.name}" {"passed" if x.verdict == "pass" else "failed"}: {said}.'


def _default_name(x: Measured) -> str:
    return (x.signal if x.kind == "range" else f"{x.signal} {x.kind}").replace("_", " ").strip()


def _window(x: Measured) -> str:
    return f"from {instant(x.from_s).removesuffix(' s')} to {instant(x.to_s)}"


def _unmeasured(x: Measured, asked: Check | None) -> str:
    if x.kind == "trip":
        on = f" on {asked.fault.replace('_', ' ')}" if asked and asked.fault else ""
        return f"the inverter had to trip{on}, and no such trip came {_window(x)}"
    if x.kind == "settling_time":
        near = f" to within {amount(asked.band, unit_of(x.signal))}" if asked and asked.band else ""
        return f"{words_for(x.signal)} did not settle{near} {_window(x)}"
    measure, needs = measure_words(x.kind, x.signal), NEEDS.get(x.kind, EVERY_SAMPLE)
    return f"{measure} could not be measured {_window(x)}, for that needs {needs}"


def _measured(x: Measured, value: float, asked: Check | None) -> str:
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


def _may_move(x: Measured, limit: str) -> str:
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


def _of_a_state(x: Measured, value: float, asked: Check | None) -> str | None:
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
