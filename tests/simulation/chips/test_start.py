"""A firmware's start, its waits, its main loop and its crashes, from sources and from a binary."""

import re

import pytest

import hil
from tests.simulation.chips.support import DEAD, firmware, last_values
from tests.simulation.controllers.support import here
from tests.support.tools import must

BOTH = pytest.mark.parametrize("built", ["sources", "-O2"])
EACH = pytest.mark.parametrize("built", ["sources", "-O0", "-O2"])

WAITS = """#define RCC ((volatile uint32_t *)0x40021000)
volatile uint32_t ticks; volatile int stage, failed, turns, sum, argument;
__attribute__((noipa)) void self_test(void) { failed = 1; for (;;) continue; }
int main(void)
{
    while (!(RCC[0] & 2)) if (ticks > 100) failed = 1;
    RCC[1] = 1; do stage = 1; while (RCC[1] & 1);
    for (; (RCC[2] & 0xC) != 8;) continue;
    while (ticks < 10) continue;
    int n = 0, own = 7;
    while (n < 1000) sum += n++;
    self_test();
    stage = 2;
    while (1) {
        switch (turns++ & 3) { case 0: own++; break; case 1: own += 2; break; default: own--; }
        stage = own;
    }
}
void step(volatile int *to, int value) { *to = value; }
"""


@EACH
def test_main_gets_past_its_waits_and_then_turns_in_each_sample(tmp_path, built):
    keys = """calls = { init = "main", step = "step(&argument, 1 << 3)", skip = "self_test" }
    signals = ["failed", "sum", "argument", "turns", "stage", "ticks", "RCC[2]"]"""
    result, values = last_values(firmware(tmp_path, WAITS, keys, built=built))
    turns = int(values["turns"])
    own = 7 + sum((1, 2, -1, -1)[n % 4] for n in range(turns))
    assert list(values.values()) == [0, 499500, 8, turns, pytest.approx(own, abs=2), 0, 0]
    # An optimiser may give the switch a way round the place at which a turn is counted.
    assert 99 <= turns <= (401 if built == "-O2" else 101)
    (waited,) = (x for x in result.notes if "waited for hardware" in x)
    assert re.findall(r"fw\.c:(\d+)", waited) == ["8", "9", "10", "11"]
    assert re.search(r"endless loop at fw\.c:1[678]", str(result.notes)), result.notes


@EACH
def test_the_main_loop_may_lie_in_a_function_that_main_calls_last(tmp_path, built):
    code = """volatile int tick, turns, stage; void application(void);
    int main(void) { stage = 1; application(); return 0; }
    void step(void) { tick = 1; }"""
    other = """extern volatile int tick, turns, stage;
    __attribute__((noipa)) void loop(void) { for (;;) if (tick) { tick = 0;
        for (int n = 0; n < stage; n++) turns++; } }
    void application(void) { stage++; loop(); }"""
    keys = 'calls = { init = "main", step = "step" }\nsignals = ["stage", "turns"]'
    _, values = last_values(firmware(tmp_path, code, keys, built=built, more={"app.c": other}))
    assert values == {"stage": 2, "turns": pytest.approx(200, abs=2)}


@BOTH
def test_a_start_that_ends_in_a_trap_is_refused(tmp_path, built):
    code = """__attribute__((noipa)) void error_handler(void) { while (1) {} }
    void init(void) { if (!run) error_handler(); gates = 0; } void step(void) {}"""
    file = firmware(tmp_path, code, 'calls = { init = "init", step = "step" }', built=built)
    with pytest.raises(
        hil.InputError, match=r"init never returns.* at fw\.c:3.*called from fw\.c:4, in init"
    ):
        here(DEAD, file)


@BOTH
def test_a_wait_in_the_interrupt_fails_unless_its_flag_is_held(tmp_path, built):
    code = "volatile uint32_t status;\nvoid step(void) { while (!(status & 2)) {} status = 0; }"
    result = here(DEAD, firmware(tmp_path, code, built=built))
    assert not result.passed and "step is stuck in the loop at fw.c:4" in result.reasons[0]
    assert here(DEAD, firmware(tmp_path, code, inputs='"status & 2" = 1', built=built)).passed


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("*pointer = 1", "step wrote through a null pointer, to 0x0, near fw.c:4, in step"),
        ("((void (*)(void))pointer)()", "step stopped the processor near fw.c:4"),
        ('__asm("udf 0")', "step stopped the processor near fw.c:4"),
    ],
)
def test_a_crash_of_a_binary_fails_the_run_at_its_line(tmp_path, statement, said):
    code = f"int *volatile pointer;\nvoid step(void) {{ {statement}; }}"
    result = here(DEAD, firmware(tmp_path, code, built="-O1"))
    assert not result.passed and said in result.reasons[0]


@pytest.mark.parametrize(
    "cpu", ["cortex-m4", "cortex-m33 -mfpu=fpv5-sp-d16", "cortex-m0 -mfloat-abi=soft"]
)
def test_instructions_and_stack_are_as_the_compilers_tools_count_them(tmp_path, cpu):
    code = """void step(void) { volatile int x[40]; __asm volatile("cpsid i");
    x[0] = run; x[39] = x[0] * 12345 + 77; gates = x[39] & 2; __asm volatile("cpsie i\\n wfi"); }"""
    result = here(DEAD, firmware(tmp_path, code, built=f"-O2 -fstack-usage -mcpu={cpu}"))
    listing = must("arm-none-eabi-objdump", "-d", "fw.elf", cwd=tmp_path)
    mnemonics = re.findall(r"^ +\w+:\t[\w ]+\t(\S+)", listing, re.MULTILINE)
    assert result.figures["arm_worst_instructions"] == 1 + max(
        n for n, x in enumerate(mnemonics) if x in ("bx", "pop")
    )
    (usage,) = tmp_path.glob("*.su")
    assert result.figures["arm_stack_bytes"] == int(usage.read_text().split()[1])


def test_a_binary_without_debug_information_is_refused(tmp_path):
    with pytest.raises(hil.InputError, match="no debug information"):
        here(DEAD, firmware(tmp_path, "void step(void) {}", built="-g0"))


def test_a_function_may_lie_at_an_odd_address(tmp_path):
    """Without optimisation, as for the debugger, no function is aligned."""
    tasks = "".join(f"void f{n}(void) {{ count++; {'run = 0; ' * n}}}\n" for n in range(4))
    keys = "calls = { step = ['f0', 'f1', 'f2', 'f3'] }\nsignals = ['count']\nflags = ['-O0']"
    _, values = last_values(firmware(tmp_path, f"int count;\n{tasks}", keys))
    assert values == {"count": 400}
