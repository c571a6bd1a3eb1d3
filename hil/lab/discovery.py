"""Finding a SunSpec device's models, and what can be done with them."""

from collections.abc import Iterable

from controller.codes import Mode
from controller.settings import Ratings
from hil.errors import LinkError
from hil.files.tables import validated
from hil.lab.profile import Profile, Watchdog
from hil.modbus import sunspec
from hil.modbus.client import Client, Refused
from hil.modbus.points import MAX_READ, Point, Value, plan_reads

V = sunspec.VENDOR
MAX_MODELS = 200
SIGNALS = {
    "p": "701.W",
    "q": "701.Var",
    "e_mag": "701.LLV",
    "frequency_hz": "701.Hz",
    "state": "701.InvSt",
    "i_mag": f"{V}.IMag",
    "rho": f"{V}.Rho",
    "e_ref": f"{V}.ERef",
    "fault": f"{V}.Fault",
    "p_ref": "704.WSet",
    "q_ref": "704.VarSet",
}
STATES = {
    **dict.fromkeys((0.0, 1.0, 7.0), Mode.STOPPED),
    **dict.fromkeys((3.0, 4.0, 5.0), Mode.RUNNING),
    2.0: Mode.SYNCHRONISING,
    6.0: Mode.TRIPPED,
}


def read_points(
    client: Client,
    points: Iterable[tuple[str, Point]],
    most: int = MAX_READ,
    across_gaps: bool = True,
) -> dict[str, Value]:
    """Read each point, with its scale factor: some devices change those as they go."""
    wanted, registers = dict(points), dict[tuple[str, int], int]()
    factors = [point.scale_factor for point in wanted.values() if point.scale_factor]
    for table, addresses in plan_reads([*wanted.values(), *factors], most, across_gaps):
        registers |= {
            (table, n): x for n, x in zip(addresses, client.read(table, addresses), strict=True)
        }

    def value(point: Point) -> Value:
        exponent = value(point.scale_factor) if point.scale_factor else 0
        if exponent is None or abs(float(exponent)) > 10:
            return None
        return point.decode(
            [registers[point.table, n] for n in range(point.address, point.end)], float(exponent)
        )

    return {name: value(point) for name, point in wanted.items()}


def discover(client: Client) -> Profile:
    points = _scan(client)
    values = read_points(client, points.items())
    ours = values.get(f"{V}.Tag") == sunspec.VENDOR_TAG
    points = {
        n: p
        for n, p in points.items()
        if values[n] is not None and (ours or not n.startswith(f"{V}."))
    }
    values = {name: values[name] for name in points}

    def number(*names: str) -> float:
        return next((float(values[name] or 0) for name in names if values.get(name)), 0.0)

    power, volts = number("702.VAMaxRtg", "702.WMaxRtg"), number("702.VNomRtg")
    if not (power and volts and "701.W" in points):
        raise LinkError(
            f"{client.address} is SunSpec, but lacks the measurements of model 701 or the ratings "
            "of "
            "702. Describe it with --map."
        )
    measured_hz = 50.0 if 40 < number("701.Hz") < 55 else 60.0
    rated = {
        "power_va": power,
        "voltage_v": volts,
        "frequency_hz": number(f"{V}.HzNom") or measured_hz,
    }
    watts = number("702.WMaxRtg") or power
    ranges = {
        "704.WSet": (-(number("702.WChaRteMaxRtg") or watts), watts),
        "704.VarSet": (-(number("702.VarMaxAbsRtg") or power), number("702.VarMaxInjRtg") or power),
    }
    commands: dict[str, dict[str, float]] = {"reset": {"715.AlarmReset": 1}}
    switch = "715.OpCtl" if "715.OpCtl" in points else "703.ES"
    commands |= {"start": {switch: 1}, "stop": {switch: 0}}
    enabling: dict[str, dict[str, float]] = {
        "p_ref": {"704.WSetMod": sunspec.WATTS, "704.WSetEna": 1},
        "q_ref": {"704.VarSetMod": sunspec.VARS, "704.VarSetEna": 1},
    }
    return Profile(
        name=" ".join(str(values[name]) for name in ("1.Mn", "1.Md") if name in points),
        ratings=validated(Ratings, rated, f"{client.address}: its ratings"),
        points=points,
        signals={signal: name for signal, name in SIGNALS.items() if name in points},
        ranges={name: limits for name, limits in ranges.items() if name in points},
        states=STATES,
        commands={
            name: writes for name, writes in commands.items() if writes.keys() <= points.keys()
        },
        enabling={
            key: {n: x for n, x in writes.items() if n in points}
            for key, writes in enabling.items()
        },
        watchdog=_watchdog(points),
        frequency_known=ours or number("701.Hz") > 40,
    )


def _scan(client: Client) -> dict[str, Point]:
    address = next(
        (base + 2 for base in sunspec.BASES if _read_pair(client, base) == sunspec.MARKER), None
    )
    if address is None:
        raise LinkError(
            f"{client.address} answers, but has no SunSpec map. Describe it with --map."
        )
    points: dict[str, Point] = {}
    for _ in range(MAX_MODELS):
        model, length = _read_pair(client, address) or (sunspec.END, 0)
        end = address + 2 + length
        if model in (sunspec.END, 0) or end > 0xFFFE:
            break
        if model in sunspec.KNOWN and f"{model}.ID" not in points:
            points |= {
                name: p
                for name, p in sunspec.model_points(model, address).items()
                if _within(p, end)
            }
        address = end
    return points


def _within(point: Point, end: int) -> bool:
    return point.end <= end and (point.scale_factor is None or point.scale_factor.end <= end)


def _read_pair(client: Client, address: int) -> list[int] | None:
    try:
        return client.read("holding", range(address, address + 2))
    except Refused:
        return None


def _watchdog(points: dict[str, Point]) -> Watchdog:
    counter = "715.ControllerHb" if "715.ControllerHb" in points else None
    if counter and f"{V}.HbTmo" in points:
        return Watchdog([f"{V}.HbTmo"], {}, counter, [], "stops")
    names = [
        n for n in ("704.WSet", "704.VarSet") if {n, f"{n}Rvrt", f"{n}RvrtTms"} <= points.keys()
    ]
    preparations = {f"{n}Rvrt": 0.0 for n in names} | {
        f"{n}EnaRvrt": 1.0 for n in names if f"{n}EnaRvrt" in points
    }
    timers = [f"{n}RvrtTms" for n in names]
    return Watchdog(timers, preparations, counter, names, "goes to zero power" * bool(names))
