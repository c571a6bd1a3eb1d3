"""Which failures are the hardware's. A limit is named only if the test passes once it is lifted."""

from collections.abc import Callable

from controller.settings import Inverter
from hil.results.findings import Finding
from hil.results.hardware_limit import HardwareLimit
from hil.results.result import Result
from hil.studies.suites.hardware_limits import filter_limit, hardware_limits

# It runs the tests of these names with these limits lifted.
Rerun = Callable[[list[str], list[HardwareLimit]], dict[str, Result]]


def with_limits_named(
    results: dict[str, Result], inverter: Inverter, rerun: Rerun
) -> dict[str, Result]:
    """Return the results, with the same verdicts. Each names only the limits that it needs."""
    of_the_bridge = hardware_limits(inverter)
    named = _blamed_on(of_the_bridge, results, rerun)
    unexplained: dict[HardwareLimit, dict[str, Result]] = {}
    for name, result in results.items():
        if not result.failed or named[name].hardware_limits:
            continue
        if limit := filter_limit(inverter, result):
            unexplained.setdefault(limit, {})[name] = result
    for limit, own in unexplained.items():
        found = _blamed_on([*of_the_bridge, limit], own, rerun)
        named |= {name: result for name, result in found.items() if result.hardware_limits}
    return named


def _blamed_on(
    limits: list[HardwareLimit], results: dict[str, Result], rerun: Rerun
) -> dict[str, Result]:
    failed = [name for name, result in results.items() if result.failed]
    if not (limits and failed):
        return results
    named, again = dict(results), rerun(failed, limits)
    needs = {name: list(limits) for name, result in again.items() if result.passed}
    for limit in limits if len(limits) > 1 else ():
        for others in {tuple(x for x in own if x != limit) for own in needs.values()} - {()}:
            asking = [name for name, own in needs.items() if set(own) == {*others, limit}]
            spared = rerun(asking, list(others)) if asking else {}
            needs |= {name: list(others) for name, result in spared.items() if result.passed}
    for name, result in again.items():
        if name in needs:
            named[name] = _limited(results[name], needs[name])
        elif result.failed and result.findings != results[name].findings:
            values = " and ".join(limit.setting for limit in limits)
            note = f"With {values} it fails too, so not only by the hardware. {result.reasons[0]}"
            named[name] = results[name].model_copy(update={"notes": [*results[name].notes, note]})
    return named


def _limited(result: Result, limits: list[HardwareLimit]) -> Result:
    proof = f"Run again with {'that' if len(limits) == 1 else 'these values'}, the test passed."
    reason = " ".join([*(limit.describe() for limit in limits), proof])
    findings = [Finding(kind="hardware_limit", detail=reason), *result.findings]
    changes = {"findings": findings, "hardware_limits": limits}
    return result.model_copy(update=changes)
