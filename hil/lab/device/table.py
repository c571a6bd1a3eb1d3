"""What the emulated device serves. Every other point of its models reads "not implemented"."""

from typing import NamedTuple

from hil.lab.modbus import sunspec
from hil.lab.modbus.points import Point

V, SW = sunspec.VENDOR, sunspec.SWITCHES


class Served(NamedTuple):
    """`accepts` is None for a point that cannot be written; else a range, "power" or "percent"."""

    meaning: str
    accepts: range | str | None = None


SWITCH, ANY_32 = range(2), range(2**32 - 1)


def _set_point(name: str, power: str, modes: Served) -> dict[str, Served]:
    return {
        f"704.{name}Ena": Served(f"1: follow the {power} set point. 0: it is zero", SWITCH),
        f"704.{name}Mod": modes,
        f"704.{name}": Served(f"The {power} set point", "power"),
        f"704.{name}Pct": Served("The same, in percent of the rating", "percent"),
        f"704.{name}Rvrt": Served(f"What {name} reverts to", "power"),
        f"704.{name}PctRvrt": Served(f"What {name}Pct reverts to", "percent"),
        f"704.{name}EnaRvrt": Served(f"What {name}Ena reverts to", SWITCH),
        f"704.{name}RvrtTms": Served(
            f"While {name}Ena is 1, revert so long after any write of a {name} point. 0: never",
            ANY_32,
        ),
        f"704.{name}RvrtRem": Served("The time that is left"),
    }


SERVED: dict[str, Served] = {
    "1.Mn": Served("dvoc-hil"),
    "1.Md": Served("Emulated inverter"),
    "1.Vr": Served("The version of the bench"),
    "1.SN": Served("The scenario's name"),
    "1.DA": Served("The unit id"),
    "701.ACType": Served("2: three-phase"),
    "701.St": Served("1 while the gates are on"),
    "701.InvSt": Served("0 stopped, 2 starting, 3 running, 4 at the current limit, 6 tripped"),
    "701.ConnSt": Served("1 while the gates are on, and any AC contactor is closed"),
    "701.Alrm": Served("The fault's bit; bit 16 for a fault that has none, or a lost heartbeat"),
    "701.DERMode": Served("Bit 1: grid-forming"),
    "701.W": Served("Active power at the capacitor"),
    "701.VA": Served("Apparent power"),
    "701.Var": Served("Reactive power"),
    "701.PF": Served("W / VA"),
    "701.A": Served("The sum of the three RMS grid currents"),
    "701.LLV": Served("Capacitor voltage, line to line"),
    "701.LNV": Served("Capacitor voltage, line to neutral"),
    "701.Hz": Served("The oscillator's frequency"),
    **{f"701.AL{n}": Served(f"Grid current of phase {n}") for n in (1, 2, 3)},
    **{f"701.VL{n}": Served(f"Capacitor voltage of phase {n}") for n in (1, 2, 3)},
    "701.MnAlrmInfo": Served("The fault, in words"),
    **{
        f"702.{name}Rtg": Served("Rated power")
        for name in ("WMax", "VAMax", "VarMaxInj", "VarMaxAbs")
    },
    "702.VNomRtg": Served("Rated voltage, line to line"),
    "702.AMaxRtg": Served("The current limit, RMS"),
    "702.CtrlModes": Served("Bits 1 and 2: fixed watts, fixed vars"),
    "703.ES": Served("1: it may run. 0: stop, and refuse to start", SWITCH),
    **_set_point("WSet", "active power", Served("0: use WSetPct. 1: use WSet", SWITCH)),
    **_set_point(
        "VarSet", "reactive power", Served("0, 1 or 3: use VarSetPct. 4: use VarSet", "var mode")
    ),
    "715.LocRemCtl": Served("0: remote"),
    "715.DERHb": Served("Counts the seconds of running"),
    "715.ControllerHb": Served(
        "Once written, it must change within HbTmo, or the inverter stops", ANY_32
    ),
    "715.AlarmReset": Served("1: clear a trip, which leaves it stopped. It reads 0", SWITCH),
    "715.OpCtl": Served("0: stop. 1: start", SWITCH),
    f"{V}.Tag": Served(sunspec.VENDOR_TAG),
    f"{V}.Version": Served("Of this model: 1"),
    f"{V}.State": Served("The supervisor's state, as in a trace"),
    f"{V}.Fault": Served("The fault's number, or 0"),
    f"{V}.HbLost": Served("1 from a lost heartbeat until the next start or reset"),
    f"{V}.HbTmo": Served(
        "The heartbeat's time-out. 0: none. A write ends the watch until the next beat", range(3601)
    ),
    f"{V}.Stops": Served("Counts the stop commands, also while stopped. After 32767 comes 0"),
    f"{V}.Sample": Served("The last sample that the measurements include"),
    f"{V}.Missed": Served("Missed deadlines"),
    f"{V}.HzNom": Served("Rated frequency"),
    f"{V}.Rho": Served("The limiter's factor ρ"),
    f"{V}.ERef": Served("E*"),
    f"{V}.IMag": Served("Magnitude of the inverter current"),
    f"{V}.PRef": Served("The active power set point in force"),
    f"{V}.QRef": Served("The reactive power set point in force"),
    **{f"{V}.{name}": Served("The controller's setting of that name") for name in sunspec.GAINS},
    f"{SW}.Fitted": Served("The switches that can move: 1 precharge, 2 DC, 4 AC and 8 the breaker"),
    f"{SW}.Closed": Served("Those of them that are closed"),
    f"{SW}.BrkCtl": Served("1: synchronise. 2: island. It reads 0", range(3)),
}


def lay_out() -> dict[str, Point]:
    """Return every point of every model, one after another from the usual base."""
    points: dict[str, Point] = {}
    address = sunspec.BASES[0] + len(sunspec.MARKER)
    for model in (*sunspec.KNOWN, SW):
        points |= sunspec.model_points(model, address)
        address = max(point.end for point in points.values())
    return points


def markdown() -> str:
    """Return the table of the register map's page."""
    points = lay_out()
    names = {point.address: name.partition(".")[2] for name, point in points.items()}
    lines = ["| Address | Point | Type | Unit | Scale | Write | Meaning |", "|---" * 7 + "|"]
    for name, point in points.items():
        if served := SERVED.get(name):
            scale = names[point.scale_factor.address] if point.scale_factor else ""
            cells = (
                point.address,
                name,
                point.type,
                point.unit,
                scale,
                "yes" if served.accepts else "",
                served.meaning,
            )
            lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"
