"""The bundled suites: scenario files, and tests that are written from a tuning's declaration."""

from pathlib import Path

from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared import (
    at_a_site,
    entering,
    faults,
    forming,
    law,
    measuring,
    power_quality,
    protection,
    punctual,
    regions,
    regulation,
    riding,
    stages,
    starting,
    supervision,
)
from hil.studies.suites.microgrid import (
    battery,
    breaker,
    contactors,
    generators,
    loads,
    unintentional,
)
from hil.studies.suites.script import Test

FILES = Path(__file__).with_name("bundled")
SUITES = ("firmware", "grid-forming", "ride-through", "faults", "power-quality", "microgrid")
ALL = "all"


def bundled_tests(suite: str, declared: Declaration) -> dict[str, Path | Test]:
    """Return the tests by name. In `all`, each name begins with its suite's."""
    if suite == ALL:
        return {
            f"{part}/{name}": test
            for part in SUITES
            for name, test in bundled_tests(part, declared).items()
        }
    tests: dict[str, Path | Test] = {path.stem: path for path in (FILES / suite).glob("*.toml")}
    if suite == "firmware":
        tests |= protection.TESTS | regulation.TESTS | starting.TESTS | supervision.TESTS
        tests |= law.TESTS
    if suite == "grid-forming":
        tests |= forming.TESTS
    if suite == "ride-through":
        tests |= regions.tests(declared) | riding.TESTS | stages.tests(declared) | measuring.TESTS
        tests |= at_a_site.TESTS if declared.site else {}
    if suite == "faults":
        tests |= faults.TESTS
    if suite == "power-quality":
        tests |= power_quality.TESTS | entering.TESTS | punctual.TESTS
    if suite == "microgrid":
        tests |= loads.TESTS | generators.TESTS | breaker.TESTS | battery.TESTS | contactors.TESTS
        tests |= unintentional.tests(declared)
    return dict(sorted(tests.items()))
