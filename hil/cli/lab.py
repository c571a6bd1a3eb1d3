"""hil device, and hil lab with its commands."""

import math
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import hil
from hil.cli import options as o
from hil.core import interrupts
from hil.core.errors import StopNotConfirmed, add_doubt

URL_HELP = "tcp://HOST:PORT or rtu://PORT?baud=N. Add unit=N for a unit id other than 1."
Url = Annotated[str, Argument(metavar="URL", help=URL_HELP)]
Map = Annotated[
    Path | None, Option("--map", metavar="FILE", help="A register map, if it is not SunSpec.")
]
Rate = Annotated[float, Option(help="Polls in each second.")]
Settle = Annotated[float, Option(help="From the start to time 0.")]
Watchdog = Annotated[float, Option(help="The time-out that the device is armed with.")]
AllowRestart = Annotated[
    bool, Option("--allow-restart", help="Start it again even if another's stop would not show.")
]
Model = Annotated[
    str, Option(metavar="NAME", help="The model of the prototype: firmware, or your own file.")
]
Source = Annotated[
    str | None,
    Option(metavar="RESOURCE", help="A grid simulator, such as TCPIP::HOST::5025::SOCKET."),
]
Instrument = Annotated[
    str | None,
    Option(metavar="NAME_OR_FILE", help="Its dialect: ametek, chroma, pacific or a file."),
]
Limits = Annotated[Path | None, Option(metavar="FILE", help="Its limits and its safe state.")]
CaptureWait = Annotated[float, Option(help="How long to wait for a capture's file.")]
ReuseCaptures = Annotated[
    bool, Option("--reuse-captures", help="Take a capture that was there before the run.")
]
RATINGS = {
    "power_va": ("power", "VA"),
    "voltage_v": ("voltage", "V"),
    "frequency_hz": ("frequency", "Hz"),
}


def device(
    scenario: o.ScenarioFile,
    modbus: Annotated[str, Option(metavar="URL", help=URL_HELP)],
    dashboard: o.Dashboard = None,
    plant: o.Plant = "full",
    controller: o.Controller = "firmware",
    tuning: o.Tuning = None,
    priority: o.Priority = None,
    core: o.Core = None,
    spin: o.Spin = False,
    max_missed: o.MaxMissed = None,
    max_late_s: o.MaxLate = None,
    source: Annotated[
        str | None,
        Option(metavar="RESOURCE", help="Also emulate a grid simulator, listening here."),
    ] = None,
    instrument: Instrument = None,
) -> None:
    """Emulate a SunSpec prototype in real time, until stopped."""
    if instrument and not source:
        raise hil.InputError("--instrument needs --source, such as --source tcp://:5025. Add that.")
    budget = {"max_missed": max_missed, "max_late_s": max_late_s}
    with o.until_stopped():
        hil.serve_device(
            o.tuned_aloud(scenario, tuning),
            modbus,
            plant=plant,
            controller=controller,
            realtime=o.pacing(True, priority=priority, core=core, spin=spin, **budget),
            dashboard=dashboard,
            source=source,
            instrument=instrument or "ametek",
            say=o.announce,
        )


def status(url: Url, map: Map = None, as_json: o.AsJson = False) -> None:
    """Show what it is, its state, and its measurements in per unit."""
    with hil.Device(url, map=map) as found:
        _print_status(found, as_json)


def read(
    url: Url,
    points: Annotated[
        list[str] | None, Argument(metavar="[POINT]...", help="Default: all.")
    ] = None,
    map: Map = None,
    as_json: o.AsJson = False,
) -> None:
    """Show points in their own units."""
    from hil.cli import terminal

    with hil.Device(url, map=map) as found:
        values = found.read(*points or ())
        if as_json:
            terminal.print_json(values)
        else:
            rows = [
                (
                    name,
                    f"{x:.10g}" if isinstance(x, float) else x or "not available",
                    found.unit_of(name),
                )
                for name, x in values.items()
            ]
            terminal.print_table(("Point", "Value", "Unit"), rows)


def set_(
    url: Url,
    p_ref: Annotated[float | None, Option(help="Active power, per unit.")] = None,
    q_ref: Annotated[float | None, Option(help="Reactive power, per unit.")] = None,
    map: Map = None,
    as_json: o.AsJson = False,
) -> None:
    """Write set points, if they are within the ratings, and read them back."""
    if p_ref is None and q_ref is None:
        raise hil.InputError("There is nothing to set. Give --p-ref, --q-ref or both.")
    with hil.Device(url, map=map) as found:
        found.set(p_ref=p_ref, q_ref=q_ref)
        keys = [key for key, x in (("p_ref", p_ref), ("q_ref", q_ref)) if x is not None]
        if lags := found.profile.lags(keys, found.registers.read(found.profile.controls)):
            o.aside(f"The device may take {sum(lags.values()):g} s to follow: {', '.join(lags)}.")
        _print_status(found, as_json)


def start(url: Url, map: Map = None, as_json: o.AsJson = False) -> None:
    """Start it. It then runs until it is stopped."""
    with hil.Device(url, map=map) as found:
        if delay_s := found.registers.total(found.profile.delays):
            o.aside(f"The device may wait {delay_s:g} s before it starts.")
        found.start()
        _print_status(found, as_json)


def stop(
    url: Url,
    map: Map = None,
    source: Source = None,
    instrument: Instrument = None,
    limits: Limits = None,
    as_json: o.AsJson = False,
) -> None:
    """Stop it, and confirm that. With --source, then put that in its safe state."""
    from hil.lab.source.simulator import then_made_safe

    asked = source or instrument or limits
    with then_made_safe(source, instrument, limits, o.aside) if asked else nullcontext():
        try:
            found = _reach(url, map)
        except (hil.BenchError, KeyboardInterrupt) as error:
            if asked or not isinstance(error, hil.InputError):
                add_doubt(error, StopNotConfirmed())
            raise
        with found:
            found.stop()
            _print_status(found, as_json)


def _simulator(
    source: str | None, instrument: str | None, limits: Path | None
) -> "hil.GridSimulator":
    from hil.lab.source.levels import NO_LIMITS
    from hil.lab.source.simulator import BOTH

    if not (source and instrument):
        raise hil.InputError(BOTH)
    simulator = hil.GridSimulator(source, instrument=instrument, limits=limits)
    if not limits:
        raise hil.InputError(NO_LIMITS)
    return simulator


def _reach(url: str, map: Path | None) -> "hil.Device":
    """Keep trying for as long as a stop does."""
    from hil.lab.client.device import stop_patience_s
    from hil.lab.client.notices import announce_stop, places
    from hil.lab.modbus.options import parse_modbus_url

    announce_stop(places(url))  # a procedure may hold the only connection, and gives it up now
    deadline = time.perf_counter() + stop_patience_s(parse_modbus_url(url)[1])
    while True:
        try:
            return hil.Device(url, map=map)
        except hil.LinkError:
            if time.perf_counter() > deadline:
                raise
        interrupts.sleep(0.2)


def reset(url: Url, map: Map = None, as_json: o.AsJson = False) -> None:
    """Clear a trip. That does not start it."""
    with hil.Device(url, map=map) as found:
        found.reset()
        _print_status(found, as_json)


def synchronise(url: Url, map: Map = None, as_json: o.AsJson = False) -> None:
    """Tell it to pull its island into step, and to close its breaker."""
    _command_the_breaker("synchronise", url, map, as_json)


def island(url: Url, map: Map = None, as_json: o.AsJson = False) -> None:
    """Tell it to open its breaker."""
    _command_the_breaker("island", url, map, as_json)


def _command_the_breaker(command: str, url: str, map: Path | None, as_json: bool) -> None:
    with hil.Device(url, map=map) as found:
        found.command(command)
        o.aside("The device has taken the command. The bench does not wait for its breaker.")
        _print_status(found, as_json)


def _print_status(found: "hil.Device", as_json: bool) -> None:
    from controller.codes import describe_fault
    from hil.cli import terminal

    state, unknown = found.state(), found.unknown_ratings
    rated = found.ratings.model_dump(exclude_none=True) | dict.fromkeys(unknown)
    values = {key: x for key, x in found.measure().items() if math.isfinite(x) and key != "state"}
    word = "unknown" if state is None else state.name.lower()
    if as_json:
        terminal.print_json(
            {"name": found.name, "ratings": rated, "state": word, "signals": values}
        )
        return
    fault = values.pop("fault", 0)
    ratings = [
        f"rated {what} unknown" if key in unknown else f"{rated[key]:g} {unit}"
        for key, (what, unit) in RATINGS.items()
    ]
    terminal.say(f"{found.name}: {', '.join(ratings)}")
    if "voltage_v" in unknown:
        terminal.say("For e_mag, add the nameplate's voltage to the URL: ?rated_voltage_v=400")
    terminal.say(f"State: {word}" + (f", {describe_fault(int(fault))}" if fault else ""))
    terminal.print_table(("Signal", "Value"), [(key, f"{x:.4f}") for key, x in values.items()])


def log(
    url: Url,
    duration_s: Annotated[float | None, Option(help="Default: until Ctrl-C.")] = None,
    rate_hz: Rate = 10,
    max_gap_s: Annotated[float, Option(help="Give up after so long a silence.")] = 30,
    dashboard: o.Dashboard = None,
    map: Map = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Log it to a run folder."""
    with hil.Device(url, map=map) as found:
        result = hil.log_device(
            found,
            duration_s=duration_s,
            rate_hz=rate_hz,
            max_gap_s=max_gap_s,
            out=out or o.fresh_folder("log"),
            overwrite=overwrite,
            dashboard=dashboard,
            say=o.aside if as_json else o.announce,
        )
    o.conclude(result, as_json)


def run(
    scenario: o.ScenarioFile,
    url: Url,
    rate_hz: Rate = 10,
    settle_s: Settle = 1,
    watchdog_s: Watchdog = 3,
    allow_restart: AllowRestart = False,
    source: Source = None,
    instrument: Instrument = None,
    limits: Limits = None,
    capture_wait_s: CaptureWait = 300,
    reuse_captures: ReuseCaptures = False,
    controller: Model = "firmware",
    tuning: o.Tuning = None,
    map: Map = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Start it, run a scenario's events and checks on it, and stop it."""
    loaded = o.tuned_aloud(scenario, tuning)
    simulator = _simulator(source, instrument, limits) if source or instrument or limits else None
    with simulator or nullcontext(), hil.Device(url, map=map) as found:
        result = hil.run_on_device(
            loaded,
            found,
            source=simulator,
            controller=controller,
            capture_wait_s=capture_wait_s,
            reuse_captures=reuse_captures,
            rate_hz=rate_hz,
            settle_s=settle_s,
            watchdog_s=watchdog_s,
            allow_restart=allow_restart,
            out=out or o.fresh_folder(loaded.name),
            overwrite=overwrite,
            say=o.aside if as_json else o.announce,
        )
    o.conclude(result, as_json)


def validate(
    suite: Annotated[str, Argument(metavar="SUITE", help="ride-through, all, a folder or a file.")],
    url: Url,
    source: Source = None,
    instrument: Instrument = None,
    limits: Limits = None,
    tuning: Annotated[
        str, Option(metavar="NAME_OR_FILE", help="What the prototype is, and what it promises.")
    ] = "paper",
    standard: o.Standard = None,
    controller: Model = "firmware",
    only: o.Only = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only list which tests can be judged. Energise nothing.")
    ] = False,
    captures: Annotated[
        Path | None, Option(metavar="DIR", help="Where a recorder's capture of each test comes.")
    ] = None,
    capture_wait_s: CaptureWait = 300,
    reuse_captures: ReuseCaptures = False,
    rate_hz: Rate = 10,
    settle_s: Settle = 2,
    watchdog_s: Watchdog = 3,
    allow_restart: AllowRestart = False,
    map: Map = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Run those tests of a suite that the lab can judge, and list the others."""
    from hil.cli import terminal
    from hil.cli.suite_output import print_validation
    from hil.lab.suites.validation import FITS
    from hil.studies.suites.loading import author_of

    folder = out or (None if dry_run else o.fresh_folder(f"lab validate {Path(suite).stem}"))
    with (
        _simulator(source, instrument, limits) as simulator,
        hil.Device(url, map=map) as found,
    ):
        done = hil.validate_on_device(
            suite,
            found,
            simulator,
            tuning=tuning,
            standard=standard,
            controller=controller,
            only=only or (),
            dry_run=dry_run,
            captures=captures,
            capture_wait_s=capture_wait_s,
            reuse_captures=reuse_captures,
            rate_hz=rate_hz,
            settle_s=settle_s,
            watchdog_s=watchdog_s,
            allow_restart=allow_restart,
            out=folder,
            overwrite=overwrite,
            say=o.aside if as_json else o.announce,
        )
    if as_json:
        terminal.print_json(done.summary() | {"folder": folder and str(folder)})
    elif dry_run:
        for name, x in done.tests.items():
            word = "FITS" if x.notes == [FITS] else terminal.verdict(x.verdict)
            terminal.say(word, name, *([] if x.notes == [FITS] else x.reasons or x.notes))
    else:
        print_validation(done, author_of(suite), everything=True, all_checks=False)
        if unrun := sum(x.verdict == "not applicable" for x in done.tests.values()):
            terminal.say(f"Tests that were not run, and so have not passed: {unrun}.")
        terminal.say(f"Report: {folder and folder / 'report.html'}")
    failed = any(x.failed for x in done.tests.values()) if dry_run else not done.passed
    raise Exit(int(failed))
