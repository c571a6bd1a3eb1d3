"""What an island asks of its only source: transformers, a motor, hard loads, and faults."""

from functools import partial

from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared.faults import FAULT_S, STEADY_CYCLES
from hil.studies.suites.declared.regulation import promised_sag, without_a_limiter
from hil.studies.suites.microgrid.island import LOOK_S, POWER_FACTOR_95, SUPPLY, Island
from hil.studies.suites.script import Script, Test

RESIDUAL = 0.7  # about the most flux that a core keeps
SATURATED = 0.02  # the harmonics of a core's current. Its whole current is 0.01 below the knee
SLOW_RAMP_S = 0.5  # a longer soft start may bleed the residual flux away with hardly any current
MOTOR_SHARE = 0.15  # of the current limit. At full voltage it would start with 1.15 times that
UNBALANCE = 0.05  # the negative sequence above which no motor should run
FEEDER_OHMS = 0.02 + 0.02j  # in per unit
INRUSH_S = 3.0  # it swings between two transformers, and only their own resistance ends that
BACK_S = 0.3  # after a fault or a sag


def black_start(declared: Declaration) -> Script:
    control, load = declared.inverter.controller, 0.3 * declared.full_power * POWER_FACTOR_95
    title = f"A black start through a transformer of its own rating, with a flux of {RESIDUAL:g}"
    script = Island(declared, title, 0j, p_ref=load.real, state="stopped")
    bus = script.add_transformer("transformer", "main", 1.0, RESIDUAL)
    script.add_load("feeder", bus, load)
    script.wait(control.calibration_s)
    script.command("start")
    up_s = declared.start_s + control.soft_start_s
    if control.soft_start_s <= SLOW_RAMP_S:
        core = {"kind": "peak_to_peak", "signal": "transformer.i_distortion", "min": SATURATED}
        script.expect("The core saturates", up_s, **core)
    script.expect("No over-voltage", up_s + LOOK_S, signal="v_abc_rms", max=SUPPLY[1])
    script.expect_a_limited_current("On its way", up_s)
    script.expect_running("It runs", up_s + LOOK_S, up_s)
    script.expect_supply("Once it is up", up_s, bus)
    return script


def second_transformer(declared: Declaration) -> Script:
    """Of three instants a third of a cycle apart, one is near the worst for the residual flux."""
    load, hz = 0.3 * declared.full_power * POWER_FACTOR_95, declared.hz
    title = f"A second transformer of half its rating is switched on, beside {load.real:.2g} pu"
    script = Island(declared, title, 0j, p_ref=load.real)
    bus = script.add_transformer("first", "main", 1.0)
    script.add_load("feeder", bus, load)
    script.add_transformer("second", script.add_breaker("switch", closed=False), 0.5, RESIDUAL)
    for n in range(3):
        label = f"Closing {n + 1}"
        if n:
            script.do(open="switch")
            script.wait(5 / hz)
        script.wait((n / 3 - script.now * hz) % 1 / hz)
        script.do(close="switch")
        core = {"kind": "peak_to_peak", "signal": "second.i_distortion", "min": 5 * SATURATED}
        script.expect(f"{label}: the core saturates", 0.1, **core)
        script.expect_to_hold_in(label, 15 / hz, f"{bus}.v_pos")
        script.expect_to_bear(label, 15 / hz)
        script.wait(15 / hz)
    back = {"signal": f"{bus}.v_pos", "min": SUPPLY[0], "max": SUPPLY[1]}
    script.expect("The voltage is back", INRUSH_S, BACK_S, **back)
    script.expect_to_recover("At last", INRUSH_S, bus)
    return script


def motor_start(declared: Declaration) -> Script:
    """A pump is started direct on line, which takes the inverter to its current limit."""
    size, load = MOTOR_SHARE * declared.i_max, 0.2 * declared.full_power
    script = Island(declared, f"A motor of {size:.2g} pu starts, beside {load:.2g} pu", load)
    pump = {"power_w": script.watts(size), "load": 0.9, "torque_exponent": 2}
    script.add("motors", "motor", {"bus": script.add_breaker("starter", closed=False), **pump})
    script.do(close="starter")
    up_s = 1.5
    script.expect("It takes a starting current", 0.1, 0.05, signal="motor.i_pos", min=4)
    script.expect_to_hold_in("In the start", up_s)
    script.expect("It reaches its speed", up_s + LOOK_S, up_s, signal="motor.speed", min=0.9)
    script.expect_to_recover("After the start", up_s)
    return script


def single_phase_loads(declared: Declaration) -> Script:
    """Each is 60% of what one phase is rated for."""
    size, load = 0.2 * declared.full_power, 0.3 * declared.full_power * POWER_FACTOR_95
    title = f"Loads of {size:.2g} pu on one phase and between two, beside {load.real:.2g} pu"
    script = Island(declared, title, load, p_ref=load.real + size)
    bus = script.add_transformer("transformer", "main", 1.0)
    for phases, kind in (("ag", "impedance"), ("bc", "power")):
        name, switch, label = f"load-{phases}", f"switch-{phases}", f"On {phases}"
        own = script.add_breaker(switch, bus, closed=False)
        script.add_load(name, own, size * POWER_FACTOR_95, phases=phases, kind=kind)
        script.do(close=switch)
        for_s, after_s = BACK_S + LOOK_S, BACK_S
        script.expect(f"{label}: I2", for_s, after_s, signal="ig_neg", min=0.7 * size)
        script.expect(f"{label}: V2", for_s, after_s, signal="v_neg", max=UNBALANCE)
        script.expect_to_recover(label, after_s, bus)
        script.do(open=switch)
        script.wait(0.1)
    return script


def rectifier_loads(declared: Declaration) -> Script:
    """Each is switched on with its capacitor empty."""
    full = declared.full_power
    sizes = {"abc": 0.3 * full, "ab": 0.05 * full}
    title = "Rectifiers of {abc:.2g} pu on three phases, and of {ab:.2g} pu on two".format(**sizes)
    script = Island(declared, title, 0.3 * full * POWER_FACTOR_95, p_ref=0.6 * full)
    for phases, size in sizes.items():
        name, switch, label = f"rectifier-{phases}", f"switch-{phases}", f"On {phases}"
        own = script.add_breaker(switch, closed=False)
        script.add_load(name, own, size, phases=phases, kind="rectifier")
        script.do(close=switch)
        harmonics = {"signal": f"{name}.i_distortion", "min": 0.15 * size}
        script.expect(f"{label}: it draws harmonics", BACK_S + LOOK_S, BACK_S, **harmonics)
        script.expect_to_recover(label, BACK_S)
    return script


def feeder_fault(declared: Declaration, phases: str) -> Script:
    """The feeder's relay needs the inverter's whole current. It opens, and later closes again."""
    if not declared.limits_current:
        raise without_a_limiter(declared, 0.5)
    load, bases = 0.3 * declared.full_power * POWER_FACTOR_95, declared.inverter.ratings.bases
    title = f"A fault of {phases} on a feeder of the island"
    script = Island(declared, title, load, p_ref=2 * load.real)
    bus = script.add_transformer("transformer", "main", 1.0)
    start, end = script.add_breaker("relay", bus), script.add_bus("end")
    cable = {
        "r_ohm": FEEDER_OHMS.real * bases.of("r_ohm"),
        "l_h": FEEDER_OHMS.imag * bases.of("l_h"),
    }
    script.add("lines", "cable", {"from": start, "to": end, **cable})
    script.add_load("feeder", end, load, phases="abcg")
    script.do(fault={"bus": end, "phases": phases, "r": 0.01, "clear_s": FAULT_S + 0.05})
    steady_s, i_max = min(STEADY_CYCLES / declared.hz, FAULT_S / 2), declared.i_max
    # Two sequences share the limit, so each gets 0.5 to 0.58 of it.
    fed = {"signal": "i_pos", "min": (0.8 if phases == "abc" else 0.45) * i_max}
    script.expect("The relay has its current", FAULT_S, steady_s, **fed)
    script.expect("The largest phase", FAULT_S, steady_s, signal="i_abc_rms", max=1.1 * i_max)
    script.expect_to_bear("In the fault, and as it is cleared", FAULT_S + LOOK_S)
    script.wait(FAULT_S)
    script.do(open="relay")
    script.expect("The voltage is back", LOOK_S, 0.15, signal=f"{bus}.v_pos", min=SUPPLY[0])
    script.wait(LOOK_S)
    script.do(close="relay")
    script.expect_to_recover("With the feeder back", BACK_S, end)
    return script


def islanding_after_a_sag(declared: Declaration, share: float) -> Script:
    """After VDE FNN's test of 2020, as Fraunhofer's powsysmodlib has it."""
    voltage, for_s = promised_sag(declared, 0.3, 0.15)
    load, power = 0.4 * declared.full_power * POWER_FACTOR_95, share * declared.full_power
    title = f"At P = {power:.2g}, an island forms as a sag to {voltage:.2g} pu ends"
    script = Island(declared, title, load, p_ref=power, breaker="closed")
    script.do(grid_voltage=voltage)
    script.expect("The sag", for_s, for_s / 2, kind="mean", signal="v_mag", max=voltage + 0.3)
    script.wait(for_s)
    script.do(breaker="open", grid_voltage=1.0)
    script.expect_to_recover("In the island", BACK_S)
    return script


TESTS: dict[str, Test] = {
    "black-start-transformer": black_start,
    "second-transformer": second_transformer,
    "motor-start": motor_start,
    "single-phase-loads": single_phase_loads,
    "rectifier-loads": rectifier_loads,
    **{f"feeder-fault-{x}": partial(feeder_fault, phases=x) for x in ("abc", "bc", "ag")},
    "sag-to-island": partial(islanding_after_a_sag, share=0.9),
    "sag-to-island-charging": partial(islanding_after_a_sag, share=-0.3),
}
