"""hil fit."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import hil
from hil.cli import options as o


def fit(
    scenario: o.ScenarioFile,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="A key to fit, or KEY=LOW:HIGH. It may be repeated."),
    ] = None,
    plant: o.Plant = "full",
    controller: o.Controller = "firmware",
    tuning: o.Tuning = None,
    changes: o.Changes = None,
    jobs: Annotated[int | None, Option(help="Runs at once. Default: one for each core.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the fitted scenario.")] = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Fit keys of a scenario to its captures."""
    from hil.cli import terminal

    o.check_outputs(out, plot, overwrite)
    with terminal.progress_bar("Fitting") as progress:
        found = hil.fit(
            o.loaded(scenario, tuning, changes),
            _with_bounds(vary or []),
            plant=plant,
            controller=controller,
            jobs=jobs,
            progress=progress,
        )
    if out and found.quality == "ambiguous":
        o.aside(f"{out} is not written, since other values would fit as well.")
        out = None
    if out:
        found.save(out, overwrite=overwrite)
    if plot:
        found.plot(plot, overwrite=overwrite)
    if as_json:
        terminal.print_json(found.summary())
    else:
        _print_fit(found)
        for path in filter(None, (out, plot)):
            terminal.say(f"Wrote {path}")
    raise Exit(0 if found.passed else 1)


def _with_bounds(vary: list[str]) -> dict[str, tuple[float, float] | None]:
    keys: dict[str, tuple[float, float] | None] = {}
    for text in vary:
        key, equals, bounds = (part.strip() for part in text.partition("="))
        if key in keys:
            raise hil.InputError(f"--vary {key} is given twice. Keep one.")
        try:
            low, high = map(float, bounds.split(":")) if equals else (0, 0)
        except ValueError:
            raise hil.InputError(
                f"--vary {text}: write KEY, or KEY=LOW:HIGH. For a first guess, use --set."
            ) from None
        keys[key] = (low, high) if equals else None
    return keys


def _print_fit(found: "hil.Fit") -> None:
    from hil.cli import terminal

    verdict = terminal.verdict("pass" if found.passed else "fail")
    terminal.say(verdict, f"{found.scenario.name}: the fit is {found.quality}")
    terminal.print_remarks(found.reasons, found.notes)
    rows = [
        (
            key,
            f"{found.first_guess[key]:.5g}",
            f"{found.values[key]:.5g}",
            f"{interval[0]:.5g} to {interval[1]:.5g}" if interval else "not told",
        )
        for key, interval in found.intervals.items()
    ]
    terminal.print_table(("Key", "First guess", "Fitted", "95% interval"), rows)
    for capture, offset_s in zip(found.scenario.captures, found.offsets_s, strict=True):
        terminal.say(f"Time 0 of {Path(capture.file).name} is at {offset_s:.6f} s of the run.")
    summary = found.summary()
    before, after = summary["errors_before"], summary["errors_after"]
    errors = [
        (
            name.removesuffix("_rms_error"),
            f"{before[name]:.3g}" if name in before else "",
            f"{x:.3g}",
        )
        for name, x in after.items()
        if name.endswith("_rms_error")
    ]
    terminal.print_table(("RMS error", "Before", "After"), errors)
