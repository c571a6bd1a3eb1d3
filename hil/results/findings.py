"""What fails a run. A finding is data, and becomes a sentence only when it is shown."""

import math
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from controller.codes import describe_fault
from controller.table import values_of
from hil.core.amounts import duration, instant, number
from hil.core.errors import NOT_CONFIRMED, NOT_SAFE
from hil.core.signals import MAIN

Kind = Literal[
    "check",
    "ended_early",
    "cut_short",
    "no_steady_state",
    "trip",
    "too_many_changes",
    "not_running",
    "not_settled",
    "not_started",
    "not_stopped",
    "not_reset",
    "not_resumed",
    "not_synchronised",
    "not_islanded",
    "closed_out_of_step",
    "not_precharged",
    "switched_unfed",
    "left_the_bus",
    "overload",
    "opened_unasked",
    "stayed_on",
    "closed_tripped",
    "closed_unasked",
    "wrong_frequency",
    "wrong_angle",
    "pole_slip",
    "unstable",
    "lasting_swing",
    "growing_swing",
    "not_at_rest",
    "latched",
    "hardware_limit",
    "ruled_out",
    "no_protection",
    "not_run",
    "stop_not_confirmed",
    "source_not_safe",
    "source_failed",
    "outside_stop",
    "other_writer",
    "uncommanded",
    "not_obeyed",
    "unseen",
    "late_event",
    "not_restored",
    "overrun",
    "unfinished",
    "other",
]

WITHOUT_A_RUN = ("ruled_out", "no_protection", "not_run")  # by these a test fails before it is run
ALARMS = {"stop_not_confirmed": NOT_CONFIRMED, "source_not_safe": NOT_SAFE}  # they head a report
SWINGS = ("lasting_swing", "growing_swing", "unstable")
SAME_SWING = 1.5  # two frequencies within this ratio count as those of one mode

# A kind that is not here has its whole sentence in `detail`.
SENTENCES: dict[Kind, str] = {
    "ended_early": "The run ended early, {when}: {detail}.",
    "cut_short": "{detail}, {phase}at or after {time}.",
    "trip": "{controller} tripped {detail}{when}{fault}.",
    "too_many_changes": "The state changed more than {value:g} times, so the rest is not judged.",
    "not_running": "{controller} was not running {size} s after its start command.",
    "not_settled": "{inverter} had not settled by the end of the run-in: its power still swung by "
    "{value:.2g} pu. If it is merely slow, raise run_in_s.",
    "not_started": "{controller} was told to start at {time}, and was still waiting "
    "{size} s later. Is the bus outside its window for entering service? If it is meant to "
    "wait, add a check that its gates stay off.",
    "not_stopped": "{controller} was told to stop, but its gates were still on {when}. If it takes "
    "longer by design, declare its stop_time_s.",
    "not_reset": "{controller} was told to reset at {time}, but stayed tripped.",
    "not_resumed": "{controller} ceased for a moment, and its gates were still off {when}, though "
    "the voltage was back.",
    "not_synchronised": "{controller} was told to synchronise at {time}, and the {detail} "
    "was still open {size} s later. If it takes longer by design, declare its "
    "synchronise_time_s. If it is meant to wait, add a check that it stays open.",
    "not_islanded": "{controller} was told to island at {time}, and the {detail} was still "
    "closed {size} s later. If it takes longer by design, declare its stop_time_s.",
    "closed_out_of_step": "{controller} was out of step {when}: it closed {detail}.",
    "not_precharged": "{controller} closed its DC contactor {when}, with the link at {value:.0f}% "
    "of its source's voltage. The bench asks for {detail}.",
    "switched_unfed": "{controller} had its gates on {when}, while its DC contactor was open.",
    "left_the_bus": "{controller} opened its AC contactor {when}, with its gates on, and with no "
    "fault and no command.",
    "overload": "{inverter} did not trip {when}: its current stayed above its trip level of "
    "{detail} pu, and reached {value:.3g} pu.",
    "not_at_rest": "{inverter} did not come to rest: {when}, {detail} was still changing. If the "
    "scenario ends in mid-disturbance on purpose, set open_end = true.",
    "latched": "{inverter} is latched at its current limit: {when}, it rests with {value:.2f} pu "
    "of current and {detail}.",
    "opened_unasked": "{controller} opened its gates {when}, with no fault and no command.",
    "stayed_on": "{controller} reported a fault or a stop {when}, but its gates stayed on.",
    "closed_tripped": "{controller} switched its gates on again {when}, after a trip and with no "
    "reset.",
    "closed_unasked": "{controller} switched its gates on {when}, with no start command.",
    "wrong_frequency": "{controller} reported {value:.2f} Hz {when}, while its terminals were at "
    "{frequency_hz:.2f} Hz.",
    "wrong_angle": "{controller} reported an angle that did not follow its terminals {when}: it "
    "{detail} {value:.0f}° away. The angle is 0 when phase a is at its peak.",
    "pole_slip": "{inverter} lost synchronism {when}: it slipped {value:g} pole{s}.",
    "unstable": "The loop is unstable at its operating point {when}: a disturbance{of} grows at "
    "{size} /s, and so doubles every {doubling}. {detail}",
    "lasting_swing": "A swing{of} in {detail}{whose} does not decay: {when} it is {value:.2g} pu "
    "from peak to peak, which the inputs, the sensors and the bridge do not explain.",
    "growing_swing": "A swing{of} in {detail}{whose} grows: {when} it is {value:.2g} pu from peak "
    "to peak, which the inputs, the sensors and the bridge do not explain.",
}


class Finding(BaseModel):
    """One reason why a run fails. [How a run is judged](verdicts.md#findings) lists the kinds."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    kind: Kind
    """What was found."""
    inverter: str | None = None
    """The inverter's name, if the finding is about one."""
    time_s: float | None = None
    """When it was found. It is below 0 in the run-in."""
    value: float | None = None
    """How much was found (that of the measure)."""
    frequency_hz: float | None = None
    """The frequency of an oscillation, or of the terminals."""
    check: int | None = None
    """The place of a failed check in the result's `checks`."""
    in_run_out: bool = False
    """Whether it was found after the scenario's end, in the run-out."""
    detail: str = ""
    """Words for the reader, such as a signal's name or the text of an error."""
    backtrace: tuple[str, ...] = ()
    """Where your own code crashed or hung: each function with its line, the innermost first."""
    causes: tuple[str, ...] | None = None
    """What a trip's fault stands for, if the controller has numbers of its own."""

    @property
    def fault(self) -> str:
        """The number and the name of a trip's fault."""
        return describe_fault(int(self.value or 0), self.causes)

    def describe(self) -> str:
        """Return it as a sentence."""
        if self.kind not in SENTENCES:
            return self.detail
        named = None if self.inverter in (None, MAIN) else f"Inverter {self.inverter}"
        time_s = self.time_s or 0
        phase = "during the run-in, " if time_s < 0 else "in the run-out, " * self.in_run_out
        words = {
            "controller": named or "The controller",
            "inverter": named or "The inverter",
            "whose": f" of inverter {self.inverter}" if named else "",
            "phase": phase,
            "time": instant(time_s),
            "size": number(self.value or 0),
            "when": f"{phase}at {instant(time_s)}",
            "of": f" of {number(self.frequency_hz)} Hz" if self.frequency_hz else "",
            "s": "" if self.value == 1 else "s",
        }
        if self.kind == "unstable":
            words["doubling"] = duration(math.log(2) / max(self.value or 0, 1e-9))
        if self.kind == "trip":
            words["fault"] = f" with {self.fault}" if self.value else ""
        place = f" It was in {', called from '.join(self.backtrace)}." if self.backtrace else ""
        return SENTENCES[self.kind].format_map(values_of(self) | words).rstrip() + place


def with_findings(summary: Any) -> Any:
    """Return a stored summary with its `findings`. Version 0.1.0 stored only their sentences."""
    if not isinstance(summary, dict) or not isinstance(reasons := summary.get("reasons"), list):
        return summary
    return {"findings": [{"kind": "other", "detail": reason} for reason in reasons]} | summary
