"""Where in a run's plots its failure can be seen: in which signal, and when."""

from controller.codes import causes_of
from hil.core.signals import of_inverter, phases_of
from hil.results.cause import cause_of
from hil.results.checks.check_result import CheckResult
from hil.results.findings import SWINGS, Finding
from hil.results.result import Result
from hil.scenarios.checks import OF_A_SPECTRUM
from hil.simulation.stepping.close_ups import Span

OF_CHECKS = {"trip": "i_mag", "pole_slips": "delta_rad", "droop": "p", "impedance": "q"}
OF_CHECKS |= dict.fromkeys(("inertia", "apparent_inertia"), "p")
OF_FINDINGS: dict[str, str] = {
    **dict.fromkeys(("pole_slip", "wrong_angle"), "delta_rad"),
    **dict.fromkeys((*SWINGS, "not_settled"), "p"),
    **dict.fromkeys(("overload", "latched"), "i_mag"),
    **dict.fromkeys(("not_running", "not_started", "not_reset", "too_many_changes"), "state"),
    **dict.fromkeys(("not_stopped", "not_resumed", "opened_unasked", "stayed_on"), "gates"),
    **dict.fromkeys(("closed_tripped", "closed_unasked", "switched_unfed"), "gates"),
    "wrong_frequency": "frequency_hz",
    "not_precharged": "vdc",
}
OF_FAULTS = {"over_current": "i_abc", "dc": "vdc", "voltage": "e_mag", "frequency": "frequency_hz"}
SLOW = ("pole_slip", "not_settled", "not_started", *SWINGS)
CYCLES_AROUND, SLOW_S = 4, 1.5


def signal_of_check(check: CheckResult) -> str:
    """Return the signal in whose plot a check is shown."""
    return phases_of(check.signal)[0] if check.signal else OF_CHECKS.get(check.kind, "")


def signal_of_finding(finding: Finding, result: Result) -> str | None:
    if finding.check is not None:
        check = result.checks[finding.check]
        return check.signal or signal_of_check(check)
    signal = OF_FINDINGS.get(finding.kind)
    if finding.kind == "trip":
        causes = " ".join(finding.causes or causes_of(int(finding.value or 0), {}))
        signal = next((x for word, x in OF_FAULTS.items() if word in causes), "i_mag")
    return signal and of_inverter(finding.inverter, signal)


def shown_cause(result: Result) -> Finding | None:
    """A limit of the hardware explains the other findings, but only those can be seen."""
    found = [x for x in result.findings if x.kind != "hardware_limit"]
    return cause_of(result.model_copy(update={"findings": found})) if found else None


def leading_plot(result: Result) -> str:
    """Return "signals", "run-out" or "spectrum": that which shows the cause."""
    if (cause := shown_cause(result)) is None:
        return "signals"
    if cause.check is not None and result.checks[cause.check].kind in OF_A_SPECTRUM:
        return "spectrum"
    return "run-out" if cause.in_run_out else "signals"


def span_of(finding: Finding, result: Result) -> Span | None:
    """Return the time to look at, if it has one within the run."""
    around_s = CYCLES_AROUND / result.scenario.ratings.frequency_hz
    if finding.in_run_out:
        return None
    if finding.time_s is not None:
        around_s = SLOW_S if finding.kind in SLOW else around_s
        return finding.time_s - around_s, finding.time_s + around_s
    if finding.check is None:
        return None
    check = result.checks[finding.check]
    return check.from_s - around_s / 4, check.to_s + around_s / 4
