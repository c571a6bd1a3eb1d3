"""pulsim under a bare dVOC in C. It keeps its trace in memory.

Its quickest engine for every bridge is that with a fixed step, which it splits at each edge. A step
is one sample. The averaged bridge is a C block's three sources. A C block can drive a switch, but
not a complementary pair, so an ideal leg is one switch against a small resistor. With dead time,
pulsim's own modulators drive six switches, and a Python function gives them the C's duties.
"""

import ctypes
import math
import subprocess
import time
from pathlib import Path
from typing import Any

import circuit as k
import numpy as np
import pulsim

case, library = k.arguments(), Path("bare_dvoc.so").absolute()
names = ("OMEGA", "POWER", "P_REF", "KAPPA_1", "KAPPA_2")
constants = [f"-D{name}={getattr(k, name)}" for name in names]
middle, size = (0.5, k.PEAK / k.DC) if case.switched else (0, k.PEAK)
constants += [f"-DMIDDLE={middle}", f"-DSIZE={size}"]
code = Path(__file__).with_name("bare_dvoc.c")
subprocess.run(
    ["cc", "-O3", "-shared", "-fPIC", *constants, code, "-o", library, "-lm"], check=True
)

circuit = pulsim.CircuitBuilder()
for n, x in enumerate("abc"):
    angle = -n * math.tau / 3
    circuit.add_resistor(f"r_i_{x}", f"u_{x}", f"m_{x}", k.R)
    circuit.add_inductor(f"l_i_{x}", f"m_{x}", f"e_{x}", k.L_I)
    circuit.add_capacitor(f"c_{x}", f"e_{x}", "gnd", k.C, k.PEAK * math.cos(angle))
    circuit.add_inductor(f"l_g_{x}", f"e_{x}", f"g_{x}", k.L_G)
    circuit.add_resistor(f"r_g_{x}", f"g_{x}", f"v_{x}", k.R_G)
    circuit.add_sine_voltage_source(f"s_{x}", f"v_{x}", "gnd", 0, k.PEAK, k.HZ, angle + math.pi / 2)
sensed = [*(("v", f"e_{x}") for x in "abc"), *(("i", f"s_{x}") for x in "abc")]


def places_of_the_sensed() -> list[int]:
    return [pulsim.c_block._resolve_input(circuit, wire) for wire in sensed]


def with_dead_time() -> dict[str, Any]:
    outputs = {f"out_{x}": f"u_{x}" for x in "abc"}
    bridge = pulsim.add_three_phase_vsi(circuit, "b", vdc_pos="plus", vdc_neg="minus", **outputs)
    switches, count = bridge.switch_indices, circuit.graph.num_switches
    registers = [pulsim.DutyRegister(0.5) for _ in "abc"]
    legs = [
        pulsim.make_carrier_pwm_fn(k.STEP, register, upper, count, lower, case.dead_time_s)
        for register, upper, lower in zip(registers, switches[::2], switches[1::2], strict=True)
    ]
    step, places = ctypes.CDLL(str(library)).pulsim_cblock_step, np.array(places_of_the_sensed())
    given, duties = (ctypes.c_double * 6)(), (ctypes.c_double * 3)()
    times = ctypes.c_double(0), ctypes.c_double(k.STEP)

    def sample(time_s: float, x: Any) -> None:
        given[:] = x[places].tolist()
        step(given, 6, duties, 3, *times, None)
        for register, duty in zip(registers, duties, strict=True):
            register.write(duty, time_s)

    gates = pulsim.make_combined_switch_fn(count, legs)
    return {"switch_fn": gates, "step_observer": sample, "controller_period": k.STEP}


options: dict[str, Any] = {"dt": k.STEP, "store_every": round(case.period_s / k.STEP)}
if case.switched:
    circuit.add_voltage_source("dc", "plus", "minus", k.DC)
    circuit.add_resistor("leak", "minus", "gnd", 1e6)
if case.dead_time_s:
    options |= with_dead_time()
else:
    for x in "abc" if case.switched else "":
        circuit.add_switch(f"upper_{x}", "plus", f"u_{x}", 1e6, 1e-9)
        circuit.add_resistor(f"lower_{x}", f"u_{x}", "minus", 1e-3)
    driven = [
        ("duty", f"upper_{x}", 1 / k.STEP) if case.switched else ("v", f"u_{x}", "gnd")
        for x in "abc"
    ]
    pulsim.add_c_block(circuit, sensed, driven, dt=k.STEP, lib=str(library))

began = time.process_time()
result = pulsim.simulate(circuit, t_end=case.duration_s, **options)
seconds = time.process_time() - began
last = np.asarray(result.states[-1])[places_of_the_sensed()].reshape(2, 3)
k.report(seconds, *(last @ (2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3)))))
