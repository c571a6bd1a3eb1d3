"""A firmware's own variables and registers, wired by name."""

import shutil

import numpy as np
import pytest

import hil
from hil.simulation.controllers.program import load_program
from hil.simulation.controllers.wiring import Wiring, wiring_of
from tests.simulation.chips.support import DEAD, EXAMPLE, binary, firmware, last_values, noted
from tests.simulation.controllers.support import brief, here, written

BOTH = pytest.mark.parametrize("built", ["sources", "-O2"])


def test_the_example_runs_alike_from_its_sources_and_from_its_binary(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "fw")
    elf = binary(folder, "firmware.c", "-O2", "-ffp-contract=off")
    text = (folder / "wires.toml").read_text().replace('sources = ["firmware.c"]', elf)
    scenario = brief(
        duration_s=0.4,
        contactors={"ac": True},
        events=[{"time_s": 0.3, "dc_voltage_v": 520}],
        checks=[{"kind": "trip", "min": 0, "max": 0.001, "from_s": 0.3}],
    )
    sources = here(scenario, folder / "wires.toml")
    emulated = here(scenario, written(folder, {"elf.toml": text}))
    assert sources.passed and emulated.passed
    assert sources.trace.between(0.1, 0.3)["p"].mean() == pytest.approx(0.5, abs=0.01)
    assert sources.trace["fault"][-1] == 32
    for name in ("p", "i_a", "gates", "fault", "controller.state"):
        assert np.array_equal(sources.trace[name], emulated.trace[name])
    assert noted(sources, "firmware.c:54") and noted(emulated, "firmware.c:54, in firmware_init")


PLACES = """
typedef struct { volatile uint32_t CR, CCR1; } timer;
#define BASE 0x40010000UL
#define TIM1 ((timer *)(BASE + 0x400))
#define WORD(x) (*(volatile uint32_t *)(x))
enum { SECOND = 1 };
volatile union { uint16_t all; struct { uint16_t low : 3; int16_t middle : 5;
    uint16_t top : 8; } bit; } reg;
struct { char pad; struct { volatile int16_t x[2][3]; }; } nested;
static volatile enum { OFF, ON, BROKEN } mode;
static HIDDEN float only_read;
static HIDDEN float only_written;
static volatile float twice;
struct { timer *instance; } handle;
volatile float seen[8];
void other(void);
void init(void) { handle.instance = (timer *)0x40020000; WORD(0x40030000) = 0xF00F; }
void step(void)
{
    static volatile int calls;
    calls++;
    seen[0] = TIM1->CCR1, seen[1] = reg.all, seen[2] = nested.x[SECOND][2], seen[3] = mode;
    seen[4] = handle.instance->CR, seen[5] = WORD(0x40030000), seen[6] = twice;
    only_written = 2 * only_read;
    other();
}
"""
OTHER = """static volatile float twice; extern volatile float seen[];
    void other(void) { seen[7] = twice; }"""
PLACED = """
"TIM1->CCR1" = 11
reg.bit.low = 5
reg.bit.middle = -2
"nested.x[SECOND][2]" = -300
mode = 2
"handle.instance->CR" = 77
"WORD(0x40030000) & 0xF0" = 9
"fw.c::twice" = 1
"other.c::twice" = 2
only_read = 1.5
"""


@pytest.mark.parametrize("built", ["sources", "-O2", "-O0 -gdwarf-4"])
def test_each_kind_of_place_is_found(tmp_path, built):
    code = PLACES.replace("HIDDEN", "" if built == "sources" else "volatile")
    shown = [*(f"seen[{n}]" for n in range(8)), "only_written", "step::calls", "reg.bit.middle"]
    keys = f'calls = {{ init = "init", step = "step" }}\nsignals = {shown}'
    file = firmware(tmp_path, code, keys, PLACED, built=built, more={"other.c": OTHER})
    result, values = last_values(file)
    bit_fields = 5 | (-2 & 31) << 3
    expected = [11, bit_fields, -300, 2, 77, 0xF09F, 1, 2, 3, len(result.trace), -2]
    assert list(values.values()) == expected


def test_a_converter_rounds_and_clips_and_a_register_wraps(tmp_path):
    code = """volatile uint16_t adc; volatile int16_t bipolar; volatile int32_t fixed;
    volatile uint32_t compare[3] = {0x10000 + 250, 500, 750}; void step(void) {}"""
    inputs = """adc = { signal = "e_a V", scale = 15, offset = 2048, bits = 12 }
    bipolar = { signal = "-e_a V", scale = 1, bits = 8 }
    fixed = { signal = "e_a pu", scale = 16777216 }"""
    outputs = 'compare = { signal = ["duty_a", "duty_b", "duty_c"], scale = 1000, bits = 16 }'
    file = firmware(tmp_path, code, "signals = ['adc', 'bipolar', 'fixed']", inputs, outputs)
    scenario = DEAD.changed(duration_s=0.02, initial={"breaker": "closed"})
    result = here(scenario, file)
    trace, base_v = result.trace, 208 * (2 / 3) ** 0.5
    volts = trace["e_a"] * base_v
    assert np.abs(trace["controller.adc"] - np.clip(2048 + 15 * volts, 0, 4095)).max() < 0.501
    assert np.abs(trace["controller.bipolar"] - np.clip(-volts, -128, 127)).max() < 0.501
    assert trace["controller.fixed"] / 2**24 == pytest.approx(trace["e_a"], abs=1e-6)
    assert set(trace["controller.adc"]) > {0, 4095} and trace["duty_a"][-1] == 0.25
    assert noted(result, "adc (e_a) clipped") and noted(result, "compare[0] (duty_a) wrapped")
    assert not noted(result, "fixed") and not noted(result, "compare[1]")
    span = wiring_of(load_program(file), scenario.ratings).inputs[1].span
    assert span == pytest.approx((-2048 / 15 / base_v, 2047 / 15 / base_v))


def test_a_plain_register_can_hold_twos_complement(tmp_path):
    code = """volatile uint16_t left, compare[3] = {0xF00, 0x100, 0}; volatile uint32_t extended;
    volatile int from_left, from_extended;
    void step(void) { from_left = (int16_t)left >> 4; from_extended = (int32_t)extended; }"""
    inputs = """"left & 0xFFF0" = { signal = "e_a V", scale = 15, signed = true }
    extended = { signal = "e_a V", scale = 15, bits = 12, signed = true }"""
    legs = 'compare = { signal = ["m_a", "m_b", "m_c"], scale = 512, bits = 12, signed = true }'
    keys = "signals = ['from_left', 'from_extended']"
    file = firmware(tmp_path, code, keys, inputs, f"{legs} # no duty_a")
    result = here(DEAD.changed(duration_s=0.02, initial={"breaker": "closed"}), file)
    counts = np.clip(15 * result.trace["e_a"] * 208 * (2 / 3) ** 0.5, -2048, 2047)
    for name in ("from_left", "from_extended"):
        assert np.abs(result.trace[f"controller.{name}"] - counts).max() < 0.501
    assert [result.trace[f"duty_{x}"][-1] for x in "abc"] == [0.25, 0.75, 0.5]
    assert not noted(result, "wrapped")


COMMANDS = """
volatile uint8_t mailbox, start, stop; volatile uint32_t word;
int steps, slow_steps, taken, start_samples, stop_samples, last;
void step(void) { steps++, start_samples += start, stop_samples += !stop;
    word = (uint32_t)(steps > 900) << 31; }
void slow(void) { slow_steps++; if (mailbox) taken++, last = mailbox; mailbox = 0; }
"""


def test_commands_reach_a_slow_task_once_and_a_fault_word_keeps_its_top_bit(tmp_path):
    keys = """calls = { step = "step", tasks = { slow = 200 } }
    signals = ["steps", "slow_steps", "taken", "last", "start_samples", "stop_samples"]"""
    inputs = """mailbox = { signal = "command", values = { start = 7, stop = 9 } }
    start = "start"
    stop = { signal = "stop", scale = -1, offset = 1, hold_s = 0.003 }"""
    file = firmware(tmp_path, COMMANDS, keys, inputs, 'word = "fault"')
    events = [{"time_s": 0.0101, "command": "start"}, {"time_s": 0.0501, "command": "stop"}]
    result, values = last_values(file, DEAD.changed(duration_s=0.1, events=events))
    assert list(values.values()) == [1000, 20, 2, 9, 100, 30]
    assert result.trace["fault"][-1] == 2**31
    with pytest.raises(hil.InputError, match="no input for a reset"):
        here(DEAD.changed(events=[{"time_s": 0, "command": "reset"}]), file)


def test_the_start_at_power_up_waits_until_the_firmware_listens(tmp_path):
    code = "volatile char start; int n; void step(void) { if (++n > 3000 && start) gates = 1; }"
    file = firmware(tmp_path, code, "signals = ['start']", 'start = "start"')
    trace = here(brief(duration_s=0.01, run_in_s=0.5, open_end=True), file).trace
    assert trace["gates"][-1] == 1 and trace["controller.start"][-1] == 0


@BOTH
def test_each_write_to_a_set_and_reset_register_counts(tmp_path, built):
    code = """typedef struct { volatile uint32_t ODR, BSRR, BRR; } port;
    #define GPIOB ((port *)0x48000400)
    static void pin(port *to, uint32_t mask, int on) { if (on) to->BSRR = mask;
    else to->BRR = mask; }
    void step(void) { pin(GPIOB, 7, 1); pin(GPIOB, 2, 0); GPIOB->BSRR = 1 << 16 | 8;
    pin(GPIOB, 16, 1); }"""
    _, values = last_values(firmware(tmp_path, code, "signals = ['GPIOB->ODR']", built=built))
    assert list(values.values()) == [4 + 8 + 16]


def test_parameters_are_set_before_the_start_and_twins_share_no_registers(tmp_path):
    code = """#define TOTAL (*(volatile float *)0x40000010)
    static float gain = 1, derived; struct { int limit; } settings;
    void init(void) { derived = 2 * gain; settings.limit = 5; }
    void step(void) { TOTAL += derived; }"""
    keys = 'calls = { init = "init", step = "step" }\nsignals = ["TOTAL", "settings.limit"]'
    scenario = DEAD.changed(
        parameters={"gain": 3, "settings.limit": 8},
        inverters=[{"name": "twin", "state": "stopped", "parameters": {"gain": 5}}],
    )
    result, values = last_values(firmware(tmp_path, code, keys), scenario)
    assert list(values.values()) == [6 * 100, 8]
    assert result.trace[f"twin.controller.{next(iter(values))}"][-1] == 10 * 100
    assert noted(result, "sets settings.limit itself")


def test_an_event_sets_a_variable_at_its_sample(tmp_path):
    code = "static int stride = 1, total; void step(void) { total += stride; }"
    keys = 'calls = { step = "step" }\nsignals = ["total"]'
    scenario = DEAD.changed(events=[{"time_s": 0.004, "parameters": {"stride": 3}}])
    _, values = last_values(firmware(tmp_path, code, keys), scenario)
    assert list(values.values()) == [40 + 3 * 60]


WRONG = """const float fixed = 1; volatile struct { uint16_t v[3]; } adc; int *volatile nowhere;
void step(void) { legs[0] = fixed + adc.v[0] + !nowhere; } void takes(int x) { legs[1] = x; }"""


@pytest.fixture(scope="module")
def wrong(tmp_path_factory):
    return firmware(tmp_path_factory.mktemp("wrong"), WRONG, built="-O1")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "[inputs]",
            '[inputs]\nadcs = "vdc V"',
            "inputs.adcs: .* no variable adcs. Did you mean adc",
        ),
        ("[inputs]", '[inputs]\n"adc.w[0]" = 1', "has no member w"),
        ("[inputs]", '[inputs]\n"adc.v[3]" = 1', "elements 0 to 2"),
        ("[inputs]", '[inputs]\n"adc.v" = 1', "It is an array"),
        ("[inputs]", "[inputs]\nadc = 1", "one of its members: v"),
        ("[inputs]", "[inputs]\nfixed = 2", "It is const"),
        ("[inputs]", '[inputs]\n"*nowhere" = 2', "still null"),
        ("[inputs]", '[inputs]\n"adc.v[0] & 5" = 1', "one run of bits"),
        ("[inputs]", '[inputs]\n"adc.v[0" = 1', "It ends where C has"),
        ("[inputs]", '[inputs]\n"run & 1" = 1', "the same memory"),
        ("[inputs]", '[inputs]\n"adc.v[0]" = 70000', "from 0 to 65535"),
        ("[inputs]", '[inputs]\n"adc.v[0]" = { signal = "vdc V", bits = 17 }', "has only 16"),
        ("[inputs]", '[inputs]\n"adc.v[0]" = { signal = "vdc V", scal = 2 }', "Did you mean scale"),
        ("[inputs]", '[inputs]\n"adc.v[0]" = { scale = 2 }', "needs the key signal"),
        ("[inputs]", '[inputs]\n"adc.v[0]" = { signal = "e_a V", bits = 12 }', "no negative"),
        ('"step" }', '"stepp" }', "calls.step: .* no function stepp. Did you mean step"),
        ('"step" }', '"takes" }', r"takes \(int\). Write the call"),
        ('"step" }', '"step", tasks = { step = 3000 } }', "does not divide .* 2500 or 3333.33"),
        ('"step" }', '"step", tasks = { step = 20000 } }', "does not divide"),
        ("sample_rate_hz = 10000", "", "sample_rate_hz is missing"),
        ("[inputs]", "faults = { overcurrent = 3 }\n[inputs]", "Did you mean over_current"),
        ('"fw.elf"', '"fw.c"', "no whole ELF file"),
    ],
)
def test_a_mistake_is_named(wrong, old, new, said):
    file = written(wrong.parent, {"wrong.toml": wrong.read_text().replace(old, new)})
    with pytest.raises(hil.InputError, match=said):
        here(DEAD, file)


def test_what_the_rounding_of_a_coarse_timer_causes_is_no_swing(tmp_path, monkeypatch):
    file = shutil.copytree(EXAMPLE, tmp_path / "fw") / "wires.toml"
    coarse = file.read_text().replace("8500", "500")
    file.write_text(coarse.replace("[outputs]", '"TIM1->PERIOD" = 500\n[outputs]'))
    scenario = brief(duration_s=1, run_in_s=2)
    assert here(scenario, file).passed
    monkeypatch.setattr(Wiring, "rounding_rms", lambda *_: 0.0)
    assert "swing" in here(scenario, file).reasons[0]
