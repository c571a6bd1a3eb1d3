"""The words for what each kind of check measures."""

from controller.codes import Mode
from hil.core.signal_words import words_for
from hil.core.signals import is_controllers
from hil.scenarios.checks import OF_A_SPECTRUM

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
