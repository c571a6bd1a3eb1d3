"""The values of the points that cannot be written."""

import math

import numpy as np

from controller.codes import Fault, Mode, describe_fault
from controller.design import loop_gains
from hil.core.version import __version__
from hil.lab.modbus import sunspec
from hil.lab.modbus.points import Value
from hil.results.trace import Trace
from hil.scenarios.scenario import Scenario

V, SW = sunspec.VENDOR, sunspec.SWITCHES
LIMITING_BELOW = 0.9


def nameplate(scenario: Scenario, unit_id: int) -> dict[str, Value]:
    """Return what never changes, with the scale factors."""
    ratings = scenario.ratings
    amperes = ratings.current_base_a / math.sqrt(2)

    def exponent(largest: float) -> int:
        return math.ceil(math.log10(largest / 32767))

    power, volts, amps = (
        exponent(x) for x in (2 * ratings.power_va, ratings.voltage_v, 6 * amperes)
    )
    gains = dict(scenario.controller) | loop_gains(scenario)._asdict()
    return {
        "1.Mn": "dvoc-hil",
        "1.Md": "Emulated inverter",
        "1.Vr": __version__,
        "1.SN": scenario.name or "0",
        "1.DA": unit_id,
        "701.ACType": 2,
        "701.DERMode": 1 << 1,
        **{f"{model}.{name}_SF": power for model in (701, 702) for name in ("W", "VA", "Var")},
        **{
            f"{model}.{name}_SF": x
            for model in (701, 702)
            for name, x in (("V", volts), ("A", amps))
        },
        "701.Hz_SF": -4,
        "701.PF_SF": -4,
        **{
            f"702.{name}Rtg": ratings.power_va
            for name in ("WMax", "VAMax", "VarMaxInj", "VarMaxAbs")
        },
        "702.VNomRtg": ratings.voltage_v,
        "702.AMaxRtg": scenario.controller.i_max * amperes,
        "702.CtrlModes": 0b110,
        **{f"704.{name}_SF": power for name in ("WSet", "VarSet")},
        **{f"704.{name}Pct_SF": -2 for name in ("WSet", "VarSet")},
        "715.LocRemCtl": 0,
        f"{V}.Tag": sunspec.VENDOR_TAG,
        f"{V}.Version": 1,
        f"{V}.HzNom": ratings.frequency_hz,
        **{f"{V}.{name}": gains[name] for name in sunspec.GAINS},
    }


def measurements(scenario: Scenario, cycle: Trace, heartbeat_lost: bool) -> dict[str, Value]:
    """Return the means over one cycle, and the state at its end."""
    ratings = scenario.ratings

    def mean(name: str) -> float:
        return float(cycle[name].mean())

    def phases(name: str, base: float) -> list[float]:
        return [base * float(np.sqrt(np.mean(cycle[f"{name}_{x}"] ** 2))) for x in "abc"]

    mode, code = Mode(int(cycle["state"][-1])), int(cycle["fault"][-1])
    s, on = (
        complex(mean("p"), mean("q")) * ratings.power_va,
        mode in (Mode.SOFT_START, Mode.RUNNING),
    )
    currents, voltages = phases("ig", ratings.current_base_a), phases("e", ratings.voltage_base_v)
    named = Fault(code).name.lower() if code in list(Fault) else ""
    alarms = bool(code) << sunspec.ALARM_BITS.get(named, sunspec.OTHER_ALARM)
    limiting = mode == Mode.RUNNING and mean("rho") < LIMITING_BELOW
    own = (x for x in scenario.compiled.setup.switchgear if x.unit == 0)
    switches = {x.kind: cycle[x.signal][-1] for x in own if x.signal in cycle.columns}
    return {
        f"{SW}.Fitted": sum(switches),
        f"{SW}.Closed": sum(kind for kind, closed in switches.items() if closed),
        "701.St": on or ("gates" in cycle.columns and bool(cycle["gates"][-1])),
        "701.ConnSt": on,
        "701.InvSt": sunspec.THROTTLED if limiting else sunspec.INVERTER_STATES[mode.name.lower()],
        "701.Alrm": alarms | heartbeat_lost << sunspec.OTHER_ALARM,
        "701.MnAlrmInfo": describe_fault(code)
        if code
        else "heartbeat lost"
        if heartbeat_lost
        else "none",
        "701.W": s.real,
        "701.Var": s.imag,
        "701.VA": abs(s),
        "701.PF": s.real / abs(s) if s else 1.0,
        "701.A": sum(currents),
        "701.LLV": mean("e_mag") * ratings.voltage_v,
        "701.LNV": mean("e_mag") * ratings.voltage_v / math.sqrt(3),
        "701.Hz": mean("frequency_hz"),
        **{f"701.AL{n}": x for n, x in enumerate(currents, 1)},
        **{f"701.VL{n}": x for n, x in enumerate(voltages, 1)},
        "715.DERHb": int(cycle["time_s"][-1]),
        f"{V}.State": mode,
        f"{V}.Fault": code,
        f"{V}.HbLost": heartbeat_lost,
        f"{V}.Sample": round(cycle["time_s"][-1] * scenario.plant_rate_hz) % (2**32 - 1),
        f"{V}.Rho": mean("rho"),
        f"{V}.ERef": mean("e_ref"),
        f"{V}.IMag": mean("i_mag"),
        f"{V}.PRef": float(cycle["p_ref"][-1]),
        f"{V}.QRef": float(cycle["q_ref"][-1]),
    }
