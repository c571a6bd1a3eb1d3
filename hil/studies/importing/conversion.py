"""A pandapower network as a scenario that runs at once."""

import copy
import math
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.core.files.atomic import check_free, new_files
from hil.core.files.tables import validated
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_rules import FITS_THE_BUS
from hil.studies.importing.branches import add_branches, add_breaker
from hil.studies.importing.draft import Draft, rows
from hil.studies.importing.loads import add_loads
from hil.studies.importing.power_flow import quietly, solved, solved_by_phase
from hil.studies.importing.reading import Net, pandapower, read_network
from hil.studies.importing.selection import chosen_bus, kept_of, place_of_inverter
from hil.studies.importing.site_file import site_text

DURATION_S = 0.5
NOTICEABLE = 1e-4  # pu


@dataclass(frozen=True)
class ImportedSite:
    """A site that was converted from a pandapower network."""

    scenario: Scenario
    """The site, with one inverter at no power. It can be run as it is."""
    buses: dict[int, str]
    """The name in the site of each bus, by its index in pandapower."""
    notes: list[str]
    """What was chosen for the inverter and the source, in sentences."""
    remarks: dict[str, list[str]]
    """Each thing that was left out or approximated, with the elements that it concerns."""


def import_pandapower(
    network: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    bus: str | int | None = None,
    overwrite: bool = False,
) -> ImportedSite:
    """Convert a pandapower network into a [site](site.md#import-it-from-pandapower).

    Args:
        network: A pandapower network, which stays as it is, or the path of its JSON file.
        out: The scenario file to write. By default, none.
        bus: The inverter's bus, by its name or its index. By default, one with a storage, a
            static generator or a large load.
        overwrite: Whether to replace what the bench wrote there before.
    """
    if out:
        check_free(Path(out), overwrite)
    path = Path(network) if isinstance(network, str | os.PathLike) else None
    where = str(path or "The network")
    with quietly():
        net = read_network(path) if path else copy.deepcopy(network)
        if not isinstance(net, pandapower().pandapowerNet):
            raise InputError(f"{where} is neither a pandapower network nor the path of one.")
        try:
            draft, keys, notes = _converted(net, bus, path.stem if path else "Site")
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        except Exception as error:  # pandapower checks little, so bad data can raise anything
            raise InputError(
                f"{where} has data that cannot be used ({type(error).__name__}: {error}). Check "
                "it with pandapower's diagnostic and runpp."
            ) from error
    remarks = dict(sorted(draft.remarks.items(), key=lambda x: not x[0].startswith("Left out")))
    listed = [f"{text}: {', '.join(labels)}." for text, labels in remarks.items()]
    text = site_text(keys, draft.origins, ["Converted from pandapower.", *notes, *listed])
    scenario = validated(Scenario, tomllib.loads(text), f"{where}, as a site")
    if out:
        new_files({Path(out): text.encode()}, overwrite)
    return ImportedSite(scenario, draft.buses, notes, remarks)


def _converted(
    whole: Net, bus: str | int | None, name: str
) -> tuple[Draft, dict[str, Any], list[str]]:
    options, whole.user_pf_options = whole.get("user_pf_options"), {}
    pandapower().convert_format(whole)
    hertz = float(whole.f_hz)
    draft = Draft(hertz)
    net = kept_of(draft, whole)
    flow, notes = _power_flow(draft, whole, net)
    if options:
        notes.append("The network's own options for the power flow are not used.")
    by_phase = None
    if any(rows(net, "asymmetric_load")) and (by_phase := solved_by_phase(net)) is None:
        notes.append("pandapower cannot solve each phase, so all loads are sized as if balanced.")
    add_branches(draft, net)
    add_loads(draft, net, flow, by_phase)
    grid_bus, line, voltage = _source(draft, net, flow)
    wanted = None if bus is None else chosen_bus(draft, net, bus)
    index, power, reason = place_of_inverter(whole, net, wanted)
    place, there = draft.buses[index], float(flow.res_bus.vm_pu[index])
    idles = abs(there - 1) < FITS_THE_BUS
    volts = float(f"{draft.volts[place] * (there if idles else 1):.5g}")
    why = "the solved voltage, at which it idles" if idles else "and feeds that dead or weak bus"
    keys = {
        "name": "".join(x for x in str(whole.name or name) if x.isprintable())[:200],
        "duration_s": DURATION_S,
        "bus": place,
        "ratings": {"power_va": power, "voltage_v": volts, "frequency_hz": hertz},
        "grid": {"bus": grid_bus, "nominal_frequency_hz": hertz},
        **({"line": line} if line else {}),
        "initial": {"grid_voltage": voltage},
    }
    behind = "behind its short-circuit impedance" if line else "and stiff: no s_sc_max_mva is given"
    first = [
        f"The site is for {hertz:g} Hz.",
        f"The source is at {grid_bus}, with {voltage:.5g} pu, {behind}.",
        f"The inverter is at {place}{reason}. It has {power / 1e3:g} kVA at {volts:g} V, {why}. "
        "Give it your own ratings.",
    ]
    return draft, keys | draft.arrays, first + notes


def _power_flow(draft: Draft, whole: Net, net: Net) -> tuple[Net, list[str]]:
    """Return the solved network that sizes the loads, and how it differs from the whole one."""
    original, flow = solved(whole), solved(net)
    if flow is None and original is None:
        raise InputError("pandapower's power flow does not converge. Make runpp solve it first.")
    if flow is None:
        return original, [
            "Without what is left out, the power flow has no solution. The loads are sized at the "
            "whole network's voltages, which the site does NOT reach until inverters support it."
        ]
    if original is None:
        return flow, []
    change = (flow.res_bus.vm_pu.fillna(0) - original.res_bus.vm_pu.fillna(0))[list(draft.buses)]
    worst = change.abs().idxmax()
    moved = (
        f"Without what is left out, the voltages differ from pandapower's by up to "
        f"{change[worst]:+.4f} pu, at {draft.buses[worst]}."
    )
    return flow, [moved] if abs(change[worst]) > NOTICEABLE else []


def _source(draft: Draft, net: Net, flow: Net) -> tuple[str, dict[str, float], float]:
    """Return its bus, its line, and the voltage behind that line which holds the bus at vm_pu."""
    first, *others = grids = [x for x in rows(net, "ext_grid") if draft.has_buses_of(x, "bus")]
    bus, voltage = draft.buses[first["bus"]], first.number("vm_pu", 1)
    for row in (x for x in others if x["bus"] != first["bus"]):
        draft.remark(row, "Joined by a breaker to the first ext_grid, whose source they share")
        add_breaker(draft, row, bus, draft.buses[row["bus"]])
    if not 0 < (mva := first.number("s_sc_max_mva")) < math.inf:
        return bus, {}, voltage
    if first["rx_max"] is None:
        draft.remark(first, "No rx_max is given, so it is taken as 0.1")
    ratio = first.number("rx_max", 0.1)
    if (first.number("x0x_max", 1), first.number("r0x0_max", ratio)) != (1, ratio):
        draft.remark(first, "The source's zero sequence is taken to be its positive one")
    z = complex(ratio, 1) / math.hypot(ratio, 1) / mva  # on 1 MVA
    given = flow.res_ext_grid.loc[[x.index for x in grids]].sum()
    behind = abs(voltage + z * complex(given.p_mw, -given.q_mvar) / voltage)
    ohm = z * draft.volts[bus] ** 2 / 1e6
    return bus, {"r_ohm": ohm.real, "l_h": ohm.imag / draft.omega}, behind
