"""The report of one run."""

from controller.codes import describe_fault
from hil.pages.cause_plots import leading_plot
from hil.pages.one_line.diagram import one_line_diagram
from hil.pages.page import render
from hil.pages.panels import MAX_MARKS, histogram
from hil.pages.run_plots import overlay_figure, run_figure, run_out_figure
from hil.pages.scales import scale_of_check, scale_of_overlay
from hil.pages.spectrum import spectrum_figures
from hil.results.cause import cause_of
from hil.results.findings import ALARMS
from hil.results.result import Result
from hil.scenarios.loading import resolved_toml


def run_report(result: Result) -> str:
    cause = [cause_of(result).describe()] if result.findings else []
    return render(
        "run.html",
        result=result,
        figure=run_figure(result, result.envelope) if result.envelope else None,
        reasons=list(dict.fromkeys([*cause, *result.reasons])),
        leading=leading_plot(result),
        sheets=one_line_diagram(result),
        run_out=run_out_figure(result),
        events=result.scenario.events[:MAX_MARKS],
        describe_fault=describe_fault,
        alarms=[ALARMS[x.kind] for x in result.findings if x.kind in ALARMS],
        histogram=histogram,
        scale_of_check=scale_of_check,
        scale_of_overlay=scale_of_overlay,
        spectra=spectrum_figures(result),
        overlay=overlay_figure(result) if result.overlays else None,
        settings=resolved_toml(result.scenario),
    )
