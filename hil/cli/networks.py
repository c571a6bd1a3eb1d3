"""hil inspect, for a pandapower network."""

from pathlib import Path

import oslex

import hil

FORMAT = 1
MAX_NAMED = 6  # elements of one approximation. The file and --json have them all


def inspect_network(
    file: Path, out: Path | None, bus: str | None, overwrite: bool, as_json: bool
) -> None:
    from hil.cli import terminal
    from hil.scenarios.site_fields import ARRAYS

    site = hil.import_pandapower(file, out, bus=bus, overwrite=overwrite)
    counts = {key: len(getattr(site.scenario, key)) for key in ARRAYS}
    if as_json:
        facts = {"bus": site.scenario.bus, "counts": counts, "buses": site.buses}
        remarks = {"notes": site.notes, "remarks": site.remarks, "site_file": out and str(out)}
        terminal.print_json({"format": FORMAT} | facts | remarks)
        return
    parts = ", ".join(f"{key} ({count})" for key, count in counts.items())
    terminal.say(f"{site.scenario.name} is a site of {parts}.")
    for note in site.notes:
        terminal.say(note)
    for text, labels in site.remarks.items():
        named = labels if text.startswith("Left out") else labels[:MAX_NAMED]
        rest = len(labels) - len(named)
        terminal.say(f"- {text}: {', '.join(named)}" + (f", and {rest} more." if rest else "."))
    if out:
        terminal.say(
            f"Wrote {out}, with all these remarks. To run it: hil run", oslex.quote(str(out))
        )
    else:
        command = oslex.join(["hil", "inspect", str(file), "--out", "site.toml"])
        terminal.say(f"To write the site, with every name: {command}")
