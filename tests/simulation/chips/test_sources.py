"""Sources for a chip do on this computer what they do on the chip."""

import math

import pytest

import hil
from tests.simulation.chips.support import DEAD, firmware, last_values, noted, results
from tests.simulation.controllers.support import here, written

CORTEX_M = r"""
typedef unsigned long u32;
typedef struct { volatile uint32_t CR, CCR[4]; } timer;
typedef timer *timer_at;
#define TIM2 ((timer *)0x40000000UL)
static timer *const timers[] = {TIM2, (timer_at)(0x40000000UL + 0x400)};
static const uint32_t dma_target = (uint32_t)&TIM2->CCR[1];
volatile u32 all_ones = 0xFFFFFFFFUL;
volatile char letter = -1;
volatile float negative = -3.5f, huge = 1e12f, large = 70000.5f;
volatile int32_t thousand = 1000;
volatile int zero;
static uint32_t buffer[2] = {41, 42};
static const char text[] = "while (long) asm(\"x\") {";

static uint32_t channel(timer *t, int n)
{
    volatile uint32_t *at = (volatile uint32_t *)((uint32_t)(&t->CCR[0]) + 4 * n);
    *at = 123;
    return t->CCR[n];
}

static int32_t clipped(int32_t x)
{
    int32_t y;
    __asm volatile("cpsid i\n dsb" ::: "memory");
    __asm("ssat %0, %1, %2" : "=r"(y) : "I"(8), "r"(x));
    do __asm("nop"); while (0);
    return y;
}

static int shared(int x, int by) { x /= by; return x; }
static uint32_t reversed(uint32_t x) { __asm("rbit %[y], %[x]" : [y] "=r"(x) : [x] "r"(x));
    return x; }
__attribute__((interrupt("IRQ"))) void unused_handler(void) { __asm("svc 0"); }
__attribute__((section(".data.fast"))) volatile int placed = 3;
"""
ON_THE_CHIP = {
    "all_ones + 1": 0,
    "sizeof(long)": 4,
    "-1L < 1U": 0,
    "~0UL >> 31": 1,
    "letter": 255,
    "(uint16_t)negative": 0,
    "(uint32_t)negative": 0,
    "(int32_t)huge == 0x7FFFFFFF": 1,
    "(uint16_t)large": 70000 - 65536,
    "(int)negative": -3,
    "(uint32_t)timers[1] - 0x40000000": 0x400,
    "dma_target - 0x40000000": 8,
    "channel(timers[1], 2)": 123,
    "*(uint32_t *)((uint32_t)buffer + 4)": 42,
    "clipped(thousand)": 127,
    "reversed(0x10000000)": 8,
    "(INT64_C(1) << 40) >> 38": 4,
    "sizeof text": 24,
    "placed": 3,
    "thousand / zero + (thousand + 1) % zero": 1001,
    "shared(thousand, zero) + shared(thousand, 3)": 333,
    "-thousand / (zero + 3) + (-thousand / (zero + 1u) > 0)": -333 + 1,
    "(1 - thousand) % (zero + 10) + thousand / (zero + 0.5f)": -9 + 2000,
    "(int32_t)(((int64_t)thousand << 40) >> 38) / thousand": 4,
}


@pytest.mark.parametrize("built", ["sources", "-O2"])
def test_a_cortex_m_gives_these(tmp_path, built):
    """The binary shows that the expected values are the chip's."""
    result, values = results(tmp_path, CORTEX_M, list(ON_THE_CHIP), built=built)
    assert values == ON_THE_CHIP
    assert noted(result, "-3.5 became 0 at fw.c:") == (built == "sources")
    assert noted(result, "divided by 0, at fw.c:") == (built == "sources")


def test_a_negative_duty_is_0_as_on_the_chip_and_another_conversion_is_told(tmp_path):
    code = """volatile struct { uint32_t CCR1, CCR2; uint16_t CCR3; } tim; volatile float x = -20;
    volatile uint16_t other; volatile int wide = 65536 + 500;
    void step(void) { if (x < 0) tim.CCR1 = x; tim.CCR2 = x < 0 ? 250.5f : 0;
    tim.CCR3 = wide;
    other = x; }"""
    legs = "\n".join(
        f"tim.CCR{n} = {{ signal = 'duty_{x}', scale = 1000 }}" for n, x in enumerate("abc", 1)
    )
    result = here(DEAD, firmware(tmp_path, code, outputs=legs))
    assert [result.trace[f"duty_{x}"][-1] for x in "abc"] == [0, 0.25, 0.5]
    assert noted(result, "-20 became 0 at fw.c:5; 66036 became 500 at fw.c:6")
    assert noted(result, "did not fit the integer that it was converted to, at fw.c:7")


C2000 = r"""
#include <limits.h>
#include "IQmathLib.h"
#if UINT_MAX != 0xFFFFU || ULONG_MAX != 0xFFFFFFFFUL || !defined __TMS320C28XX__
#error This is no C2000.
#endif
typedef unsigned int Uint16;
typedef unsigned long Uint32;
typedef Uint16 uint8_t;
typedef long double float64;
#define EALLOW __asm(" EALLOW")
#define HWREGH(x) (*((volatile Uint16 *)(x)))
#define Device_cal ((void (*)(void))0x70282)
extern cregister volatile unsigned int IER;
#pragma DATA_SECTION(GpioDataRegs, "GpioDataRegsFile")
union pins { Uint32 all; struct { Uint16 GPIO0 : 1, GPIO1 : 1, rest : 14; } bit; };
extern volatile struct { union pins GPADAT, GPASET, GPACLEAR; } GpioDataRegs;
Uint16 counter = 65530, words[1] = {0x1234};
volatile Uint32 base = 0xB00;
volatile double nearly_one = 1;
unsigned char byte = 255;

#pragma CODE_SECTION(timer_isr, ".TI.ramfunc");
__interrupt void timer_isr(void)
{
    EALLOW;
    asm(" RPT #7 || NOP");
    IER |= 1;
    counter++, byte++;
    Device_cal();
    HWREGH(0xB00) = 1, HWREGH(base + 1) = 2;
    GpioDataRegs.GPASET.all = 3;
    GpioDataRegs.GPACLEAR.bit.GPIO0 = 1;
    volatile Uint32 *gpioDataReg = (Uint32 *)0x7F08;
    gpioDataReg[1] = 12, gpioDataReg[2] = 4;
}
"""
ON_A_C2000 = {
    "counter": 65530 + 100 - 65536,
    "byte": 355,
    "(uint8_t)base": 0xB00,
    "(nearly_one += 1e-9) - 1": 0,
    "*(volatile Uint32 *)0xB00": 0x20001,
    "GpioDataRegs.GPADAT.all": 2,
    "HWREGH(0x7F08)": 8,
    "(Uint16)(nearly_one * 1e6)": 65535,
    "__byte(words, 1)": 0x12,
    "__fmax(__fmin(3, 2), 1)": 2,
    "_IQmpy(_IQ(1.5), _IQ(-2.25))": -3.375 * 2**24,
    "_IQtoF(_IQdiv(_IQ(3), _IQ(4)))": 0.75,
    "_IQsat(_IQ(3), _IQ(1), _IQ(-1))": 2**24,
    "_IQ15sinPU(_IQ15(0.125))": round(math.sin(math.pi / 4) * 2**15),
    "_IQ10atan2PU(-1, 0)": 0.75 * 2**10,
    "_IQtoIQ15(_IQsqrt(_IQ(9)))": 3 * 2**15,
    "_IQmpyI32int(_IQ(2.5), 3)": 7,
    "__sinpuf32(1.25)": 1,
}


def test_a_c2000_is_recognised_and_gives_these(tmp_path):
    keys = 'calls = { step = ["timer_isr", "step"] }'
    pin = '"GpioDataRegs.GPADAT.bit.GPIO1" = "rho"\n"*(Uint32 *)0x7F08 & 8" = "e_ref pu"'
    result, values = results(tmp_path, C2000, list(ON_A_C2000), keys, outputs=pin)
    assert values == ON_A_C2000
    assert noted(result, "built for a C2000") and noted(result, "chip's ROM")


IN_16_BITS = r"""
#include <stdio.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include "IQmathLib.h"
typedef unsigned int Uint16;
enum { GAIN = 300, MASK = 1 << 14, BOTH = MASK | GAIN };
volatile unsigned now = 5, before = 65530, table[2 * 2] = {[1 + 1] = 300 * 2};
volatile int a = 300, minus = -1, half = 16384;
volatile long big = 100000, low = -10;
volatile struct { Uint16 small : 4, full : 16; unsigned long wide : 20; } f = {3, 40000, 70000};
static volatile unsigned *const third = table + 2;
static int calls;
static struct settings { Uint16 a, b; long c; } from = {1, 2, 3}, to[2];
static char name[] = "abc";
static void copy(void *into, const void *source, size_t n) { memcpy(into, source, n); }
static long copied(void)
{
    long sum = 0;
    copy(to, &from, sizeof from), memcpy((char *)&to[1], to, sizeof(to)[0]), memset(to + 1, 0, 2);
    for (int n = 0; n < sizeof(to); n++) sum += ((Uint16 *)to)[n];
    memset(name, 0, 2);
    return sum + name[2];
}
static int next(void) { return 200 + calls++ % 1; }
static long twice(_iq *x, FILE *unused, int (*const *g)(int)) { if (x) *x *= 2; return *x - 0; }
static int pick(int x) { switch (x) { case BOTH - MASK: return -x; default: return ~x; } }
static int counted(void) { const int first = calls; (void)(next() * next()); return calls - first; }
"""
# By the rules of C for an int of 16 bits and a long of 32.
AS_A_C2000_COMPUTES = {
    "now - before": 11,
    "now - before > 10 && now - before < 12": 1,
    "a * a": 90000 - 65536,
    "(long)a * a": 90000,
    "a * 300L + a * GAIN": 90000 + 90000 - 65536,
    "half * half >> 15": 0,
    "(int32_t)half * half >> 15": 8192,
    "(half + half) / 2": -16384,
    "big + a * a": 100000 + 90000 - 65536,
    "1 << 15": -32768,
    "1U << 15": 32768,
    "UINT32_C(1) << 20": 2**20,
    "1000 * 60": 60000 - 65536,
    "40000 + 40000": 80000,
    "0x9C40 + 0x9C40": 80000 - 65536,
    "~now": 65530,
    "-now": 65531,
    "minus < now": 0,
    "minus == 0xFFFF": 1,
    "minus / now": 65535 // 5,
    "minus | now": 65535,
    "low / 2U + (low < 1U)": -5 + 1,
    "f.small - 4": -1,
    "f.full + f.full": 80000 - 65536,
    "f.wide + f.wide": 140000,
    "(a > 0 ? a : 1) * a": 90000 - 65536,
    "(a > 0 ? a : 0.5f) * a": 90000,
    "(a > 0) * 256 * 256": 0,
    "a * 1.0f * a": 90000,
    "*third * *(table + 2) + (third - table) + (third != NULL)": 360000 % 65536 + 2 + 1,
    "next() * next()": 40000 - 65536,
    "counted()": 2,
    "sizeof(int) + 10 * sizeof(float) + 100 * sizeof name + 1000 * sizeof table": 4421,
    "sizeof to / sizeof *to + 10 * offsetof(struct settings, c)": 22,
    "copied()": 1 + 2 + 3 + 3 + ord("c"),
    "twice(&(_iq){3}, NULL, 0) + pick(a) + (_iq) - a + abs(minus)": 6 - 300 - 300 + 1,
}


def test_a_c2000_computes_in_16_bits(tmp_path):
    result, values = results(tmp_path, IN_16_BITS, list(AS_A_C2000_COMPUTES))
    assert values == AS_A_C2000_COMPUTES and not noted(result, "widened")
    assert noted(result, "`(char *)&to` may act differently")


def test_cpp_for_a_c2000_says_that_it_does_not(tmp_path):
    code = "typedef unsigned int Uint16; Uint16 x = 300;"
    result, values = results(tmp_path, code, ["x * x"], name="fw.cpp")
    assert values == {"x * x": 90000} and noted(result, "widened")


OWN = """#include "hil_controller.h"
static float shown;
static const hil_variable signals[] = {HIL_VARIABLE("shown", shown, ""), HIL_END};
const hil_description *hil_describe(void) { static hil_description d = {2, 1e4, 0, signals};
    return &d; }
uint32_t hil_init(const hil_setup *setup) { return 2; }
"""


@pytest.mark.parametrize(
    ("types", "bits"),
    [("typedef unsigned int uint16_T, T;", 16), ("typedef unsigned long U32, T;", 32)],
)
def test_sources_with_the_benchs_interface_get_their_widths_too(tmp_path, types, bits):
    step = "void hil_step(const hil_input *in, hil_output *out) { shown = (T)-1 + 1.0L; }"
    unused = "void Board_Halt(void); void never_called(void) { Board_Halt(); }"
    _, values = last_values(written(tmp_path, {"fw.c": OWN + types + step + unused}))
    assert values == {"shown": 2**bits}


@pytest.mark.parametrize(
    ("keys", "code", "said"),
    [
        ('chip = "cortex-m"', "typedef int int16_T;", "int16_T is `int`, which has 32 bits"),
        ("", "typedef unsigned Uint16; typedef unsigned u32;", "u32 is `unsigned`, which has 16"),
        ("", 'void step(void) { __asm("svc 3"); }', "fw.c:3: `svc 3` is assembly"),
        ("", "void pll(void); void step(void) { pll(); }", "(?s)fw.c:3: pll is not defined.*skip"),
        ("", "extern int table[3]; void step(void) { run = table[1]; }", "table is not defined"),
        ('calls = { step = "step", skip = "pl" }', "void step(void) {}", "pl, which no source"),
    ],
)
def test_what_cannot_be_as_on_the_chip_is_refused(tmp_path, keys, code, said):
    with pytest.raises(hil.InputError, match=said):
        here(DEAD, firmware(tmp_path, code, keys))


def test_an_error_is_not_lost_among_warnings(tmp_path):
    header = "".join(f"char *at{n}(int x) {{ return (char *)x; }}\n" for n in range(300))
    source = written(tmp_path, {"fw.c": f"{header}{OWN}int f(void) {{ return missing; }}"})
    with pytest.raises(hil.InputError) as refused:
        here(DEAD, source)
    assert "missing" in str(refused.value).splitlines()[1] and "warning" not in str(refused.value)


CPP = """struct Timer { volatile uint32_t count; };
namespace drive {
struct Base { float gain = 2; };
class Loop : public Base { public: float state = 0; Loop() { state = gain;
    } void run() { state += gain; } };
Loop loop;
}
void step() { drive::loop.run(); reinterpret_cast<Timer *>(0x40001000UL)->count += 2; }"""


@pytest.mark.parametrize("built", ["sources", "-O1 -fno-exceptions"])
def test_cpp_has_its_namespaces_classes_and_constructors(tmp_path, built):
    keys = 'signals = ["drive::loop.state", "*(uint32_t *)0x40001000"]'
    file = firmware(tmp_path, CPP, keys, "'drive::loop.gain' = 3", built=built, name="fw.cpp")
    assert list(last_values(file)[1].values()) == [2 + 3 * 100, 2 * 100]


AWKWARD = r"""
#include <stdbool.h>
#include <stddef.h>
enum { N = 4, PERIOD = 1000 };
typedef struct { int a; unsigned flag : 3; float x; } thing;
typedef int (*action)(int);
static const uint16_t half = (uint16_t)(0.5f * PERIOD);
static const uint32_t where = (uint32_t)&((thing *)0)->x;
static char room[(int)N * (int)sizeof(uint16_t)];
static const char *const names[] = {(const char *)"a", (char *)0, NULL};
_Static_assert((uint32_t)sizeof(thing) == 12, "a 'long' (int *) text");
volatile thing one = {5, 6, -2.5f};
volatile uint64_t wide = 0x123456789ULL;
volatile int interrupt = 2, delta_t = 3;
static inline int twice(int x) { return 2 * x; }
static action table[] = {twice, (action)0};
static int (*pick(void))(int) { return table[0]; }
static int sum(const int x[static 2], int (*f)(int)) { return (*f)((int)x[0]) + (int)-x[1]; }

static int loops(void)
{
    int n = 0, k = 0;
    do n++; while (n < 3);
    do do k++; while (k < 2); while (++n < 5);
    if (n) while (true) { if (++n > 8) break; else continue; } else n = -1;
    for (;;) { if (n++ > 10) goto out; }
out:
    while (k < 5000) switch ((uint8_t)k) { case (uint8_t)N: k += 2; break; default: k++; }
    return n + k;
}
"""
AS_C_HAS_IT = {
    "half + where + sizeof room + !names[1]": 500 + 8 + 8 + 1,
    "(int16_t)one.flag + (int)one.x * (int)sizeof(int) * (delta_t) * interrupt": 6 - 2 * 4 * 6,
    "(uint32_t)(wide >> 32) + (uint8_t)wide": 1 + 0x89,
    "(uint16_t)(one.a ? (uint8_t)(one.x * -2) : (int)(uint32_t)(int16_t)one.a)": 5,
    "sum((int[]){1, 2}, pick()) + *(int *)(void *)&one + ((thing *)&one)->a": 0 + 5 + 5,
    "(unsigned long int)-interrupt > 5UL": 1,
    "(int)'\\'' + '\"' + sizeof(long long) + (bool)0.5f": 39 + 34 + 8 + 1,
    "loops()": 12 + 5000,
}


@pytest.mark.parametrize("built", ["sources", "-O1"])
def test_the_translation_leaves_ordinary_c_as_it_is(tmp_path, built):
    assert results(tmp_path, AWKWARD, list(AS_C_HAS_IT), built=built)[1] == AS_C_HAS_IT


def test_for_a_c2000_it_does_so_too(tmp_path):
    """All but the sizes of the types are the same."""
    expected = {text: x for text, x in AS_C_HAS_IT.items() if "sizeof" not in text}
    del expected["(uint32_t)(wide >> 32) + (uint8_t)wide"]
    code = AWKWARD.replace("== 12", "> 0")
    assert results(tmp_path, code, list(expected), 'chip = "c2000"')[1] == expected
