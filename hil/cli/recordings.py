"""hil inspect, hil export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hil
from hil.cli import controllers, networks
from hil.cli import options as o

Signals = Annotated[
    list[str] | None, Option("--signal", metavar="NAME", help="Only this one. It may be repeated.")
]


def inspect(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="A recording, a controller, or a pandapower network.",
        ),
    ],
    encoding: Annotated[str | None, Option(help="Of its names, such as cp1251 or gbk.")] = None,
    plot: o.Plot = None,
    signals: Signals = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a first controller file, or the network as a site."),
    ] = None,
    bus: Annotated[
        str | None,
        Option(metavar="NAME", help="For a network: the inverter's bus, by name or index."),
    ] = None,
) -> None:
    """List a recording's channels or a controller's ports, or convert a pandapower network."""
    ending = file.suffix.lower()
    if ending in (*controllers.SUFFIXES, ".json") and (encoding or plot or signals):
        raise hil.InputError("--encoding, --plot and --signal are for a recording. Remove it.")
    if ending == ".json":
        networks.inspect_network(file, out, bus, overwrite, as_json)
        return
    if bus:
        raise hil.InputError("--bus is for a pandapower network, in a .json file. Remove it.")
    if ending in controllers.SUFFIXES:
        controllers.inspect_controller(file, out, overwrite, as_json)
        return
    if out:
        raise hil.InputError(
            "--out is for a controller or a network. To convert a recording, use hil export."
        )
    from hil.cli import terminal
    from hil.recordings.voltages import candidates

    recording = hil.read_recording(file, encoding=encoding)
    if plot:
        from hil.pages.pictures import draw_columns
        from hil.recordings.columns import columns_of_recording

        draw_columns(columns_of_recording(recording, signals), plot, overwrite)
    summary, voltages = recording.summary(), candidates(recording)
    if as_json:
        terminal.print_json(
            summary | {"voltages": [[c.name for c in x.channels] for x in voltages]}
        )
        return
    rates = summary["rates_hz"] or [0]
    rate = f"{min(rates):g}" + (f" to {max(rates):g}" if len(rates) > 1 else "")
    nominal = f", nominal frequency {recording.frequency_hz:g} Hz" if recording.frequency_hz else ""
    terminal.say(
        f"{recording.format}: {summary['samples']} samples over {summary['duration_s']:g} s, at "
        f"{rate} Hz{nominal}"
    )
    rows = [
        (
            str(n),
            channel["name"],
            channel["unit"],
            *("" if channel[key] is None else f"{channel[key]:.6g}" for key in ("min", "max")),
            channel.get("side", ""),
            str(channel["missing"] or ""),
        )
        for n, channel in enumerate(summary["channels"], 1)
    ]
    terminal.print_table(("#", "Channel", "Unit", "Min", "Max", "Side", "Missing"), rows)
    status = [
        (str(n), x["name"], str(x["first"]), _some(x["changes_s"]))
        for n, x in enumerate(summary["status"], len(rows) + 1)
        if x["changes_s"]
    ]
    if status:
        terminal.print_table(("#", "Status", "At first", "Changes at (s)"), status)
    if still := len(recording.status) - len(status):
        terminal.say(f"{still} status channels never change. --json lists them.")
    for found in voltages:
        terminal.say(f"Three live voltages: {found.describe()}.", found.remark)


def _some(times_s: list[float], most: int = 6) -> str:
    more = f", and {len(times_s) - most} more" if len(times_s) > most else ""
    return ", ".join(f"{x:.6g}" for x in times_s[:most]) + more


def export(
    source: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or a recording.")],
    file: Annotated[
        Path, Argument(metavar="FILE", help=".csv, .cfg, .cff, .mat, .parquet, .png or .svg.")
    ],
    si: Annotated[bool, Option("--si", help="In volts, amperes and watts, not per unit.")] = False,
    signals: Signals = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a run's trace in the format that FILE's ending names."""
    hil.export(source, file, si=si, signals=signals, overwrite=overwrite)
    print(f"Wrote {file}")
