"""The set points of SunSpec models 704 and 123, and the ratings that bound them."""

from hil.lab.modbus import sunspec
from hil.lab.profiles.set_points import Form, Limit, Reversion, SetPoint
from hil.lab.profiles.sunspec_found import Found


def set_points(found: Found, power_va: float) -> dict[str, SetPoint]:
    watts = _limit(found, power_va, ("702.WMaxRtg", "120.WRtg"), ("702.WMax", "121.WMax"))
    both = {"p_ref": _active(found, power_va, watts), "q_ref": _reactive(found, power_va, watts)}
    return {key: set_point for key, set_point in both.items() if set_point.forms}


def apparent_power(found: Found, power_va: float) -> Limit:
    return _limit(found, power_va, ("702.VAMaxRtg", "120.VARtg"), ("702.VAMax", "121.VAMax"))


def _limit(
    found: Found, default: float, ratings: tuple[str, ...], settings: tuple[str, ...]
) -> Limit:
    """A rating of zero is a rating. Only one that is not implemented gives way to the default."""
    return Limit(abs(found.number(*ratings, default=default)), tuple(found.available(*settings)))


def _active(found: Found, power_va: float, watts: Limit) -> SetPoint:
    charge = ("702.WChaRteMaxRtg", "120.MaxChaRte")
    absorbing = _limit(found, watts.rated, charge, ("702.WChaRteMax", *watts.settings))
    discharge, injecting = ("702.WDisChaRteMaxRtg", "120.MaxDisChaRte"), watts
    # An inverter without storage gives 0 for both of a battery's ratings, and still generates.
    if not found.number(*charge) == found.number(*discharge) == 0:
        battery = _limit(found, watts.rated, discharge, ("702.WDisChaRteMax",))
        injecting = Limit(min(watts.rated, battery.rated), watts.settings + battery.settings)
    percent = (watts, watts)
    newer = [
        _form_704(found, "WSet", "WSet", sunspec.WATTS),
        _form_704(found, "WSet", "WSetPct", 0, percent),
        _form_704(found, "WMaxLimPct", "WMaxLimPct", None, percent),
    ]
    older = [_form_123(found, "WMaxLimPct", "WMaxLimPct", {"123.WMaxLim_Ena": 1}, percent)]
    # A device with both models shows the same function in each.
    forms = newer if found.has("704.WMaxLimPct") else newer + older
    return SetPoint(_laid_out(found, forms), power_va, "W", absorbing, injecting)


def _reactive(found: Found, power_va: float, watts: Limit) -> SetPoint:
    absorbing = _limit(
        found,
        power_va,
        ("702.VarMaxAbsRtg", "120.VArRtgQ4", "120.VArRtgQ3"),
        ("702.VarMaxAbs", "121.VArMaxQ4"),
    )
    injecting = _limit(
        found, power_va, ("702.VarMaxInjRtg", "120.VArRtgQ1"), ("702.VarMaxInj", "121.VArMaxQ1")
    )
    apparent = apparent_power(found, power_va)
    forms = [
        _form_704(found, "VarSet", "VarSet", sunspec.VARS),
        _form_704(found, "VarSet", "VarSetPct", 0, (watts, watts)),
        _form_704(found, "VarSet", "VarSetPct", 1, (absorbing, injecting)),
        _form_704(found, "VarSet", "VarSetPct", 3, (apparent, apparent)),
    ]
    if not found.available("704.VarSet", "704.VarSetPct"):
        older = {"VArWMaxPct": (1, (watts, watts)), "VArMaxPct": (2, (absorbing, injecting))}
        forms += [
            _form_123(found, "VArPct", point, {"123.VArPct_Mod": mode, "123.VArPct_Ena": 1}, limits)
            for point, (mode, limits) in older.items()
        ]
    forms = _laid_out(found, forms)
    enables = tuple({name for form in forms for name in form.switches if name.endswith("Ena")})
    return SetPoint(forms, power_va, "var", absorbing, injecting, enables)


def _laid_out(found: Found, forms: list[Form]) -> list[Form]:
    return [form for form in forms if set(form.points) <= found.points.keys()]


def _form_704(
    found: Found,
    function: str,
    point: str,
    mode: int | None,
    percent_of: tuple[Limit, Limit] | None = None,
) -> Form:
    """The one function that has no `mode` is a limit on the power."""
    function, point = f"704.{function}", f"704.{point}"
    switches = {} if mode is None else {f"{function}Mod": float(mode)}
    fallback, reversion = dict[str, float](), None
    if found.has(f"{point}Rvrt"):
        fallback = {f"{point}Rvrt": 0.0} | dict.fromkeys(found.available(f"{function}EnaRvrt"), 1.0)
    if found.has(f"{function}RvrtTms"):
        remaining = next(iter(found.available(f"{function}RvrtRem")), None)
        reversion = Reversion(f"{function}RvrtTms", fallback, remaining)
    switches[f"{function}Ena"] = 1
    return Form(point, switches, percent_of, ceiling=mode is None, reversion=reversion)


def _form_123(
    found: Found,
    function: str,
    point: str,
    switches: dict[str, float],
    percent_of: tuple[Limit, Limit],
) -> Form:
    """Its timer has no fallback: it ends the function, which may mean full power."""
    timer = f"123.{function}_RvrtTms"
    return Form(
        f"123.{point}",
        switches,
        percent_of,
        ceiling=function == "WMaxLimPct",
        latched=True,
        reversion=Reversion(timer) if found.has(timer) else None,
        lags=tuple(found.available(f"123.{function}_WinTms", f"123.{function}_RmpTms")),
    )
