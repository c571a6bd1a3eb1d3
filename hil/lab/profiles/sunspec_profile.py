"""What can be done with a SunSpec device: its ratings, signals and commands."""

import math

from controller.codes import Switch
from controller.hardware import Ratings
from hil.core.errors import LinkError
from hil.core.files.tables import validated
from hil.lab.modbus import sunspec
from hil.lab.modbus.options import ModbusOptions
from hil.lab.modbus.points import holes_between
from hil.lab.profiles import sunspec_controls
from hil.lab.profiles.profile import Profile, Watchdog
from hil.lab.profiles.signals import Measurement, Signal, State, Status, Writes
from hil.lab.profiles.sunspec_found import POWER_RATINGS, Found

V = sunspec.VENDOR
VENDOR_SIGNALS = {"i_mag": "IMag", "rho": "Rho", "e_ref": "ERef", "fault": "Fault"}
INVERTER_STATES: dict[float, Status] = {
    0: Status.STOPPED,  # off
    1: Status.STOPPED,  # sleeping
    2: Status.STARTING,
    3: Status.RUNNING,
    4: Status.RUNNING,  # throttled
    5: Status.SHUTTING_DOWN,
    6: Status.TRIPPED,
    7: Status.STOPPED,  # standby
}
OLDER_STATES = {code + 1: status for code, status in INVERTER_STATES.items()}
ON_OFF: dict[float, Status] = {0: Status.STOPPED, 1: Status.RUNNING}
LINE_OVER_PHASE = {1: 1.0, 2: 2.0, 3: math.sqrt(3)}  # by the number of phases
IDENTITY = {"serial_number": "1.SN", "firmware_version": "1.Vr"}
OTHER_CONTROLS = ("703.ES", "704.PFWInjEna", "704.PFWAbsEna", "123.OutPFSet_Ena")


def describe(found: Found, options: ModbusOptions, address: str) -> Profile:
    models = [n for n in (701, *sunspec.OLDER_INVERTERS) if f"{n}.W" in found.points]
    if not models:
        raise LinkError(
            f"{address} is SunSpec, but has no inverter's measurements (models 101 to 103, 111 to "
            "113, or 701). Check the unit id, or describe it with --map."
        )
    model = max(models, key=lambda n: found.has(f"{n}.W"))
    power_va = found.positive(*POWER_RATINGS) or options.rated_power_va
    if not power_va:
        raise LinkError(
            f"{address} is SunSpec, but gives no rated power (models 120 or 702). Add the "
            "nameplate's to the URL, as in ?rated_power_va=10000."
        )
    voltage = _voltage(found, model)
    rated = {
        "power_va": power_va,
        "voltage_v": options.rated_voltage_v or _rated_voltage(found, voltage),
        "frequency_hz": _rated_frequency(found, model),
    }
    known = {key: x for key, x in rated.items() if x}
    commands, holding_stop = _commands(found)
    own = f"{V}.", f"{sunspec.SWITCHES}."
    points = {n: x for n, x in found.points.items() if found.ours or not n.startswith(own)}
    counter = "715.ControllerHb" if found.has("715.ControllerHb") else None
    return Profile(
        name=" ".join(str(found.values[name]) for name in found.available("1.Mn", "1.Md")),
        ratings=validated(Ratings, known, f"{address}: its ratings"),
        unknown_ratings=tuple(key for key in rated if key not in known),
        points=points,
        holes=holes_between(points.values()),
        absent=frozenset(name for name in points if not found.has(name)),
        signals=_signals(found, model, voltage, known),
        commands=commands,
        holding_stop=holding_stop,
        commands_read_back=True,
        apparent_power=sunspec_controls.apparent_power(found, power_va),
        watchdog=Watchdog(counter, f"{V}.HbTmo" if counter and found.ours else None),
        local=dict.fromkeys(found.laid_out("715.LocRemCtl"), 1),
        delays=found.available("703.ESDlyTms", "703.ESRndTms", "123.Conn_WinTms"),
        ramps=found.available("703.ESRmpTms"),
        other_controls=found.available(*OTHER_CONTROLS),
        stop_count=f"{V}.Stops" if found.ours and found.has(f"{V}.Stops") else None,
        identity={key: str(found.values[x]) for key, x in IDENTITY.items() if found.has(x)},
    )


def _signals(
    found: Found, model: int, voltage: Measurement, rated: dict[str, float]
) -> dict[str, Signal]:
    def measurement(base: float, *names: str) -> Measurement:
        return Measurement(dict.fromkeys(found.laid_out(*names), base))

    states = {f"{model}.St": OLDER_STATES}
    if model == 701:
        states = {"701.InvSt": INVERTER_STATES, "701.St": ON_OFF, "701.ConnSt": ON_OFF}
    signals: dict[str, Signal] = {
        "p": measurement(rated["power_va"], f"{model}.W"),
        "q": measurement(rated["power_va"], f"{model}.Var", f"{model}.VAr"),
    }
    if "voltage_v" in rated:
        signals["e_mag"] = voltage.per(rated["voltage_v"])
    else:
        signals["voltage_v"] = voltage
    signals["frequency_hz"] = measurement(1, f"{model}.Hz")
    signals["state"] = State({name: states[name] for name in found.laid_out(*states)})
    if found.ours:
        signals |= {key: measurement(1, f"{V}.{name}") for key, name in VENDOR_SIGNALS.items()}
    signals |= sunspec_controls.set_points(found, rated["power_va"])
    return {key: signal for key, signal in signals.items() if signal.points}


def _voltage(found: Found, model: int) -> Measurement:
    """Return the voltage from line to line, or a single phase's own."""
    line, phase = f"{model}.PPVphAB", f"{model}.PhVphA"
    phases: float | None = sunspec.OLDER_INVERTERS.get(model)
    if model == 701:
        line, phase, phases = "701.LLV", "701.LNV", found.number("701.ACType") + 1
    bases = {line: 1.0, phase: 1 / LINE_OVER_PHASE[int(phases) if phases in (1, 2) else 3]}
    order = (phase, line) if phases == 1 and model != 701 else (line, phase)
    return Measurement({name: bases[name] for name in found.laid_out(*order)})


def _rated_voltage(found: Found, voltage: Measurement) -> float | None:
    """Makers give it from line to line or from line to neutral. The measurement shows which."""
    nominal, measured = found.positive("702.VNomRtg", "121.VRef"), voltage.of(found.values)
    if nominal is None:
        return None
    ratio = min(voltage.bases.values(), default=1.0)
    return nominal / ratio if 0.85 < measured * ratio / nominal < 1.15 else nominal


def _rated_frequency(found: Found, model: int) -> float | None:
    """Few devices give it, so it is otherwise the usual one that the measurement is near."""
    stated = found.positive(f"{V}.HzNom" if found.ours else "121.ECPNomHz")
    measured = found.number(f"{model}.Hz")
    return stated or next((x for x in (50.0, 60.0) if abs(measured - x) < 5), None)


def _commands(found: Found) -> tuple[dict[str, Writes], list[str]]:
    """Return them, and the points that make a stop last."""
    commands: dict[str, Writes] = {}
    if found.has("715.AlarmReset"):
        commands["reset"] = {"715.AlarmReset": 1}
    if found.ours and int(found.number(f"{sunspec.SWITCHES}.Fitted", default=0)) & Switch.BREAKER:
        control = f"{sunspec.SWITCHES}.BrkCtl"
        commands |= {name: {control: x} for x, name in sunspec.BREAKER_COMMANDS.items()}
    switches = found.available("715.OpCtl", "703.ES", "123.Conn")
    if not switches:
        return commands, []
    stop = [switches[0]]
    if switches[0] == "123.Conn":
        # One of these timers would put the stop off, and the other would undo it.
        timers = ("123.Conn_WinTms", "123.Conn_RvrtTms")
        stop = [*(name for name in timers if found.positive(name)), *stop]
    commands |= {"start": {switches[0]: 1}, "stop": dict.fromkeys(stop, 0)}
    return commands, [name for name in stop if name != "123.Conn_WinTms"]
