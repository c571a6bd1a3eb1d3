"""A test of an island, and what its loads can bear. The limits are the bench's own."""

from typing import Any

from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared.regulation import OVERSHOOT_S, PEAK
from hil.studies.suites.script import Keys, Script

SUPPLY = (0.9, 1.1)  # the voltage that loads are built for
FREQUENCY_BAND = 0.05  # and how far the frequency may be from nominal
# For a moment they bear so much over a cycle, and so much for a few milliseconds.
SWELL, SURGE, SURGE_S = 1.2, 1.4, 0.003
DISTORTION = 0.08  # of the voltage
# Contactors hold in down to the first voltage, and for a few cycles down to the second.
DIP, DEEP_DIP, DIP_S = 0.7, 0.5, 0.05
LOOK_S = 0.2
POWER_FACTOR_95 = 1 + 0.33j


def load_keys(power: complex) -> dict[str, float]:
    return {"p": round(power.real, 4), "q": round(power.imag, 4)}


class Island(Script):
    """Its elements are sized in per unit of the inverter, and all its buses have its voltage.

    Unless `initial` says otherwise, the inverter is alone with `load`, and is set to carry that.
    """

    def __init__(self, declared: Declaration, title: str, load: complex, **initial: Any) -> None:
        alone: Keys = {"breaker": "open", "p_ref": round(load.real, 4)}
        super().__init__(declared, title, **alone | initial)
        self.keys["load"] = load_keys(load)
        if self.keys["initial"]["breaker"] == "open":
            del self.keys["line"]

    def watts(self, power: float) -> float:
        return float(f"{power * self.declared.inverter.ratings.power_va:.6g}")

    def add(self, array: str, name: str, keys: Keys) -> None:
        self.keys.setdefault(array, []).append({"name": name, **keys})

    def add_bus(self, name: str) -> str:
        self.add("buses", name, {"voltage_v": self.declared.inverter.ratings.voltage_v})
        return name

    def add_breaker(self, name: str, start: str = "main", **keys: Any) -> str:
        """Return the new bus behind it."""
        end = self.add_bus(f"behind-{name}")
        self.add("breakers", name, {"from": start, "to": end, **keys})
        return end

    def add_transformer(self, name: str, start: str, size: float, residual: float = 0.0) -> str:
        """Return the new bus behind a usual distribution transformer, which has a neutral."""
        end = self.add_bus(f"behind-{name}")
        keys: Keys = {"from": start, "to": end, "power_va": self.watts(size)}
        keys |= {"vector_group": "Dyn11", "r": 0.01, "x": 0.05}
        keys |= {"magnetising": 0.01, "iron_loss": 0.003}
        self.add("transformers", name, keys | {"saturation": {"knee": 1.1, "residual": residual}})
        return end

    def add_load(self, name: str, bus: str, power: complex, **keys: Any) -> None:
        reactive = {"q_var": self.watts(power.imag)} if power.imag else {}
        self.add("loads", name, {"bus": bus, "p_w": self.watts(power.real), **reactive, **keys})

    def expect_a_limited_current(self, label: str, for_s: float) -> None:
        most, name = PEAK * self.declared.i_max, f"{label}: a phase current far over its limit"
        over = {"kind": "total_time_outside", "signal": "i_abc", "low": -most, "high": most}
        self.expect(name, for_s, **over, average_s=self.declared.ripple_s, max=OVERSHOOT_S)

    def expect_to_hold_in(self, label: str, for_s: float, signal: str = "v_pos") -> None:
        self.expect(f"{label}: the lowest voltage", for_s, signal=signal, min=DEEP_DIP)
        under = {"kind": "total_time_outside", "signal": signal, "low": DIP, "max": DIP_S}
        self.expect(f"{label}: under {DIP:g} pu", for_s, **under)

    def expect_to_bear(self, label: str, for_s: float) -> None:
        """Expect it to keep running within its current limit, and to harm no load by a swell."""
        self.expect_running(f"{label}: still running", for_s)
        self.expect_a_limited_current(label, for_s)
        self.expect(f"{label}: no swell", for_s, signal="v_abc_rms", max=SWELL)
        surge = {"kind": "total_time_outside", "signal": "v_abc", "low": -SURGE, "high": SURGE}
        self.expect(f"{label}: over {SURGE:g} pu", for_s, **surge, max=SURGE_S)

    def expect_supply(self, label: str, after_s: float, bus: str = "") -> None:
        """Expect a voltage and a frequency that loads can use by then, and wait for them."""
        for_s, hz, (low, high) = after_s + LOOK_S, self.declared.hz, SUPPLY
        signal = f"{bus}.v_abc_rms" if bus else "v_abc_rms"
        self.expect(f"{label}: the voltage", for_s, after_s, signal=signal, min=low, max=high)
        band = {"min": hz * (1 - FREQUENCY_BAND), "max": hz * (1 + FREQUENCY_BAND)}
        self.expect(f"{label}: the frequency", for_s, after_s, signal="frequency_hz", **band)
        self.expect(f"{label}: distortion", for_s, after_s, signal="v_distortion", max=DISTORTION)
        self.wait(for_s)

    def expect_to_recover(self, label: str, within_s: float, bus: str = "") -> None:
        self.expect_to_bear(label, within_s + LOOK_S)
        self.expect_supply(label, within_s, bus)
