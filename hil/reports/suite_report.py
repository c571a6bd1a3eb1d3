"""The report of a suite."""

from typing import TYPE_CHECKING

from hil.reports.page import render
from hil.reports.run_report import SHARED_PANELS, run_figure
from hil.scenarios.loading import resolved_toml

if TYPE_CHECKING:
    from hil.suites.validation import Validation

BINS = {"fail": 1000, "pass": 200}  # the page has room for detail only where it is needed


def suite_report(validation: "Validation") -> str:
    figures = {
        name: run_figure(result, result.envelope.thinned(BINS[result.verdict]), SHARED_PANELS)
        for name, result in validation.tests.items()
        if result.envelope
    }
    return render("suite.html", validation=validation, figures=figures, resolved_toml=resolved_toml)
