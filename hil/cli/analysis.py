"""hil modes, hil tune, hil compare."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import hil
from hil.cli import options as o

MOST_MODES, MOST_NAMED = 200, 4  # that a table shows


def modes(
    scenario: o.ScenarioFile,
    plant: o.Plant = "full",
    controller: o.Controller = "firmware",
    tuning: o.Tuning = None,
    changes: o.Changes = None,
    plot: o.Plot = None,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Write A, B, C and D, as .mat or .npz.")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Show the eigenvalues at the start, and whether it is stable."""
    from hil.cli import terminal
    from hil.studies.state_space import check_ending

    if export:
        check_ending(export)
    o.check_outputs(export, plot, overwrite)
    found = hil.modes(o.loaded(scenario, tuning, changes), plant=plant, controller=controller)
    if plot:
        found.plot(plot, overwrite=overwrite)
    if export and found.state_space:
        found.state_space.save(export, overwrite=overwrite)
    if as_json:
        terminal.print_json(found.summary())
    else:
        _print_modes(found)
    raise Exit(0 if found.stable else 1)


def _print_modes(found: "hil.Modes") -> None:
    from hil.cli import terminal
    from hil.simulation.analysis.linear import CUT_OFF

    terminal.say(
        terminal.verdict("stable" if found.stable else "unstable"),
        f"{found.name} ({found.plant}, {found.controller})",
    )
    terminal.print_remarks([], found.notes)
    terminal.say("At", ", ".join(f"{key} = {x:.6f}" for key, x in found.operating_point.items()))
    if found.spectral_radius is not None:
        terminal.say(f"Spectral radius: {found.spectral_radius:.5f}")
    shown, several = (
        [n for n, x in enumerate(found.eigenvalues) if x.imag >= 0],
        len(found.inverters) > 1,
    )
    rows, damping = [], found.damping
    for n in shown[:MOST_MODES]:
        x, parts = found.eigenvalues[n], found.participation[:, n]
        leading = (k for k in (-parts).argsort(kind="stable")[:MOST_NAMED] if parts[k] > 0.1)
        rows.append(
            (
                f"{x.real:.1f}" + (f" ± {x.imag:.1f}j" if x.imag else ""),
                f"{x.imag / math.tau:.1f}",
                f"{damping[n]:.3f}",
                "fast" if x.real < CUT_OFF else "slow",
                *[_some([f"{x} {y:.0%}" for x, y in found.inverters_in(n).items()])] * several,
                ", ".join(f"{found.states[k]} {parts[k]:.2f}" for k in leading),
            )
        )
    heads = ("Eigenvalue (rad/s)", "Hz", "Damping", "", *["Inverters"] * several, "Participation")
    terminal.print_table(heads, rows)
    if len(shown) > MOST_MODES:
        terminal.say(
            f"{len(shown) - MOST_MODES} modes decay faster than these. --json has them all."
        )
    terminal.say("Slow states:", _some(list(found.slow_states), MOST_MODES) or "none")


def _some(names: list[str], most: int = MOST_NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def tune(
    scenario: Annotated[
        Path | None, Argument(metavar="[SCENARIO]", help="Gives the ratings and the filter.")
    ] = None,
    tuning: o.Tuning = None,
    standard: o.Standard = None,
    target: Annotated[
        str | None,
        Option("--for", metavar="grid-code", help="Design a whole tuning that passes the suites."),
    ] = None,
    current_bandwidth_hz: Annotated[float | None, Option(help="The paper has 3000.")] = None,
    voltage_bandwidth_hz: Annotated[float | None, Option(help="The paper has 800.")] = None,
    frequency_droop: Annotated[float | None, Option(help="Per unit: 0.02 is 2%.")] = None,
    voltage_droop: Annotated[float | None, Option(help="Per unit: 0.05 is 5%.")] = None,
    psi_deg: Annotated[float | None, Option(help="90 ties P to frequency alone.")] = None,
    scr_min: Annotated[float, Option(help="The weakest grid to check.")] = 2,
    scr_max: Annotated[float, Option(help="The strongest grid to check.")] = 20,
    x_over_r: Annotated[float, Option(help="Of the grids to check.")] = 6,
    tolerance: Annotated[float, Option(help="Of l_i, c and l_g: 0.1 is ±10%.")] = 0.1,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write a stable design as a tuning file.")
    ] = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Design gains or a whole tuning, and check them on many grids and islands."""
    from hil.cli import terminal

    o.check_outputs(out, plot, overwrite)
    with terminal.progress_bar("Tuning") as progress:
        design = hil.tune(
            scenario,
            tuning=tuning,
            standard=standard,
            target=target,
            progress=progress,
            current_bandwidth_hz=current_bandwidth_hz,
            voltage_bandwidth_hz=voltage_bandwidth_hz,
            frequency_droop=frequency_droop,
            voltage_droop=voltage_droop,
            psi_deg=psi_deg,
            scr_min=scr_min,
            scr_max=scr_max,
            x_over_r=x_over_r,
            tolerance=tolerance,
        )
    if plot:
        design.plot(plot, overwrite=overwrite)
    if out and design.stable:
        design.save(out, overwrite=overwrite)
    summary = design.summary()
    if as_json:
        terminal.print_json(summary)
    else:
        terminal.say(terminal.verdict(_outcome(design)), design.verdict())
        terminal.print_remarks(design.findings(), design.notes)
        rows = [
            (key, f"{design.gains[key]:.5g}", f"{si['value']:.5g} {si['unit']}")
            for key, si in summary["gains_si"].items()
        ]
        terminal.print_table(("Gain", "Per unit", "SI"), rows)
        if not design.stable:
            terminal.say("Do not use these gains.")
        elif out:
            terminal.say(f"Wrote {out}. Use it with --tuning, or copy its tables into a scenario.")
    raise Exit(0 if design.passed else 1)


def _outcome(design: "hil.Design") -> str:
    if not design.passed:
        return "fail"
    return "limited" if design.hardware_limits else "pass"


def compare(
    scenario: o.ScenarioFile,
    tuning: o.Tuning = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Compare the switched, full and reduced models."""
    from hil.cli import terminal

    loaded = o.tuned_aloud(scenario, tuning)
    folder = out or o.fresh_folder(f"compare {loaded.name}")
    summary = hil.compare(loaded, out=folder, overwrite=overwrite).summary()
    if as_json:
        terminal.print_json(summary | {"folder": str(folder)})
    else:
        models, several = summary["models"], bool(loaded.inverters)
        rows = [
            (
                terminal.verdict(model["verdict"]),
                model["plant"],
                model["controller"],
                *("" if x is None else f"{x:.4f}" for x in model["rmse"].values()),
                *[model["worst_inverter"] or ""] * several,
                "" if model["end_error"] is None else f"{model['end_error']:.4f}",
                f"{model['elapsed_s']:.3f}",
                f"{model['gain']:.3g}" if model["gain"] else "",
            )
            for model in models
        ]
        errors = [f"RMSE {name}" for name in models[0]["rmse"]]
        errors += [*["Worst"] * several, "At the end"]
        terminal.print_table(("", "Plant", "Controller", *errors, "Time (s)", "Gain"), rows)
        terminal.print_remarks(
            [f"{m['plant']}, {m['controller']}: {why}" for m in models for why in m["reasons"]],
            dict.fromkeys(note for model in models for note in model["notes"]),
        )
        terminal.say(f"Report: {folder / 'report.html'}")
    raise Exit(0 if summary["verdict"] == "pass" else 1)
