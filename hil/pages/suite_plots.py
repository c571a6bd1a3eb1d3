"""The plots of a suite's tests, in as much detail as the page has room for."""

import json
from typing import Any

from hil.pages.cause_plots import leading_plot
from hil.pages.packing import CoarsePacker, zipped
from hil.pages.resolution import Budget
from hil.pages.run_plots import SHARED_PANELS, run_figure, run_out_figure
from hil.pages.spectrum import spectrum_figures
from hil.results.result import Result

SHARES = {"fail": 4, "waived": 2, "pass": 1}  # of the page, for a test with that verdict
MOST, LEAST = Budget(bins=1200, samples=40_000), Budget(bins=30, samples=0)
LAYOUT_BYTES, BIN_BYTES, SAMPLE_BYTES = 3000, 12, 6  # about what the plots of a usual test take
BANDS_SHARE = 0.4  # of a test's room, where it is tight
OVERDRAFT = 3  # a test has no plots if even the coarsest take so many times its room
SPECTRA = 2


def packed_plots(results: list[Result], room_bytes: int) -> list[str]:
    """Return the packed figures of each. What one test leaves goes to those that need more."""

    def need(n: int) -> tuple[int, int]:
        envelope = results[n].envelope
        samples = len(envelope.close_ups.get("time_s", ())) if envelope else 0
        return SHARES[results[n].verdict], samples

    shares, plots = sum(SHARES[x.verdict] for x in results), [""] * len(results)
    for n in sorted(range(len(results)), key=need):
        own = SHARES[results[n].verdict]
        packed = _fitted(results[n], room := max(own * room_bytes / shares, 0))
        plots[n] = packed if len(packed) <= OVERDRAFT * room else ""
        room_bytes, shares = room_bytes - len(plots[n]) - len('"", '), shares - own
    return plots


def _fitted(result: Result, room_bytes: float) -> str:
    spare = max(room_bytes - LAYOUT_BYTES, 0)
    bins = min(BANDS_SHARE * spare / BIN_BYTES, MOST.bins)
    samples = min((spare - bins * BIN_BYTES) / SAMPLE_BYTES, MOST.samples)
    while True:
        budget = Budget(max(int(bins), LEAST.bins), int(samples) if bins > LEAST.bins else 0)
        packed = _packed(result, budget)
        if len(packed) <= 1.1 * room_bytes or budget == LEAST:
            return packed
        shrink = 0.8 * spare / len(packed)
        bins, samples = bins * shrink, samples * shrink


def _packed(result: Result, budget: Budget) -> str:
    """Return the figures as JSON, then a zero byte, and then the content of their arrays."""
    packer, envelope = CoarsePacker(), result.envelope
    figures: dict[str, list[Any]] = {
        "signals": [run_figure(result, envelope, SHARED_PANELS, budget, packer)]
        if envelope
        else [],
        "run-out": [run_out_figure(result, packer)] if result.run_out else [],
        "spectrum": spectrum_figures(result, SPECTRA if result.findings else 1),
    }
    first = leading_plot(result)
    listed = [(kind, x) for kind in sorted(figures, key=first.__ne__) for x in figures[kind]]
    return zipped(json.dumps(listed, separators=(",", ":")).encode() + b"\0" + packer.content)
