/* It is linked with a firmware's translated sources, and stands in for the chip around them.
 *
 * translation.py defines HIL_WINDOW_NUMBERS, HIL_WINDOW_COUNT, HIL_IS_FIRMWARE and
 * HIL_HAS_MAIN_LOOP.
 */
#include <stdlib.h>

#include "hil_chip.h"

#if HIL_IS_FIRMWARE && defined HIL_WATCHES_CONVERSIONS
#define HIL_FORGIVES 1
#else
#define HIL_FORGIVES 0
#endif
#define WORD (HIL_BYTE_BITS / 8)

hil_chip hil_the_chip;

static enum { STARTING, INTERRUPTED, IDLING } phase = INTERRUPTED;

static int has_remark(int kind, const char *file, int line)
{
    for (int n = 0; n < hil_the_chip.remark_count; n++) {
        const hil_remark *old = hil_the_chip.remarks + n;
        if (old->kind == kind && old->line == line && old->file == file) return 1;
    }
    return 0;
}

static void remark(int kind, const char *file, int line, double value, double result)
{
    hil_chip *chip = &hil_the_chip;
    if (chip->remark_count < HIL_MOST_REMARKS && !has_remark(kind, file, line))
        chip->remarks[chip->remark_count++] = (hil_remark){kind, line, file, value, result};
}

void hil_settle(void)
{
    if (hil_the_chip.settle) hil_the_chip.settle(hil_the_chip.pins);
}

long hil_in_rom(void)
{
    hil_the_chip.called_rom = 1;
    return 0;
}

/* Addresses. Those of constants have their windows from the start, and others get theirs later.
 * The firmware's own variables get an address too, in a span of this computer's memory.
 */
#define MOST_WINDOWS (HIL_WINDOW_COUNT + 64)
#define MOST_SPANS 4
#define SPAN 0x8000000u
#define FIRST_SPAN 0xB0000000u

__attribute__((aligned(4096))) char hil_windows[HIL_WINDOW_COUNT + 1][HIL_WINDOW_BYTES];
static hil_word numbers[MOST_WINDOWS] = {HIL_WINDOW_NUMBERS 0}, spans[MOST_SPANS];
static char *later[MOST_WINDOWS];
static int window_count = HIL_WINDOW_COUNT, span_count;

static char *window(int n) { return n < HIL_WINDOW_COUNT ? hil_windows[n] : later[n]; }

void *hil_address(hil_word address)
{
    if (address >> 31 == (hil_word)-1 >> 31) address &= 0xFFFFFFFFu; /* it was a signed number */
    if (!address || address > 0xFFFFFFFFu) return (void *)address;
    const hil_word span = (address - FIRST_SPAN) / SPAN;
    if (span < (hil_word)span_count) return (char *)spans[span] + address % SPAN * WORD;
    int n = 0;
    while (n < window_count && numbers[n] != address >> 20) n++;
    if (n == window_count) {
        if (n == MOST_WINDOWS || !(later[n] = calloc(1, HIL_WINDOW_BYTES))) return NULL;
        numbers[window_count++] = address >> 20;
    }
    return window(n) + (address & 0xFFFFF) * WORD;
}

long long hil_number(const volatile void *pointer, int form, const char *file, int line)
{
    const hil_word at = (hil_word)pointer;
    for (int n = 0; n < window_count; n++)
        if (at - (hil_word)window(n) < HIL_WINDOW_BYTES)
            return (numbers[n] << 20) + (at - (hil_word)window(n)) / WORD;
    int n = 0;
    while (n < span_count && at - spans[n] >= SPAN) n++;
    if (!at || n == MOST_SPANS) return 0;
    if (n == span_count) spans[span_count++] = (at - SPAN / 2) & ~(hil_word)0xFFFF;
    return FIRST_SPAN + n * SPAN + (at - spans[n]) / WORD;
}

/* A chip converts a real number to an int or a long, with saturation, and then drops upper bits.
 * An integer only loses those bits: its form comes multiplied by 16.
 */
long long hil_overflow(double value, int form, const char *file, int line)
{
    const int is_real = form % 16 != 0, own = is_real ? form : form / 16;
    const int wide = abs(own) == 4 || HIL_INT_BITS == 32 ? (own < 0 ? -4 : 4) : own < 0 ? -2 : 2;
    const double least = (double)hil_least(wide), most = (double)hil_most(wide);
    const double held = !is_real ? value : value > most ? most : value < least ? least : value;
    const long long whole = held == held ? (long long)held : 0;
    const long long mask = hil_most(own) - hil_least(own);
    const long long result = ((whole - hil_least(own)) & mask) + hil_least(own);
    remark(HIL_OVERFLOWED, file, line, value, (double)result);
    return result;
}

/* Any word divided by this gives 0, and leaves itself. A sanitizer is to see the 0 instead. */
long long hil_no_divisor(const char *file, int line)
{
    remark(HIL_DIVIDED_BY_0, file, line, 0, 0);
    return HIL_FORGIVES ? 1LL << 40 : 0;
}

#ifdef HIL_WATCHES_CONVERSIONS
/* -fsanitize=float-cast-overflow calls this, for the conversions that the translation cannot see. */
typedef struct { const char *file; unsigned line; } conversion;

void __ubsan_handle_float_cast_overflow(const conversion *at, hil_word value)
{
    remark(HIL_MISCONVERTED, at->file, (int)at->line, 0, 0);
}
#endif

/* Calls. A loop that is stuck jumps back to the start of the call. */
#include "hil_jumps.h"

static jump_place beginning, beginning_of_start;

static int run(const hil_call *call, jump_place jump)
{
    if (MARK(jump)) return 0;
    call_with(call);
    return 1;
}

int hil_run(void *unused, hil_call *call)
{
    phase = INTERRUPTED;
    return run(call, beginning);
}

int hil_start(hil_call *call)
{
    phase = STARTING;
    return run(call, beginning_of_start);
}

#if HIL_HAS_MAIN_LOOP
/* The function that ends in the main loop has a stack of its own, and gives way at each turn. */
static hil_call main_call;
static int is_alive = 1, has_returned;

static void main_thread(void)
{
    is_alive = hil_start(&main_call);
    has_returned = 1;
}

static void give_way(void) { leave_second_stack(); }

void hil_idle(const char *file, int line)
{
    if (phase == STARTING) remark(HIL_IDLES, file, line, 0, 0);
    give_way();
}

int hil_start_main(hil_call *call)
{
    main_call = *call;
    make_second_stack(main_thread);
    enter_second_stack();
    return is_alive;
}

int hil_resume(void *unused)
{
    phase = IDLING;
    if (!has_returned) enter_second_stack();
    return is_alive;
}
#else
static void give_way(void) {}
#endif

/* Only an endless loop gives its function's caller. */
int hil_goes_on(hil_count *turns, void *caller, const char *file, int line)
{
    const int is_endless = caller != NULL;
    const int has_waited = phase == STARTING && has_remark(HIL_WAITED, file, line);
    if (*turns < HIL_MOST_TURNS && (is_endless || phase != IDLING) && !has_waited) return 1;
    if (phase == STARTING && !is_endless) {
        remark(HIL_WAITED, file, line, 0, 0);
        return 0;
    }
    if (phase == IDLING && !is_endless) {
        give_way();
        return 1;
    }
    hil_the_chip.stuck = (hil_remark){.file = file, .line = line};
    hil_the_chip.caller = (hil_word)caller;
    if (phase == INTERRUPTED) JUMP(beginning);
    JUMP(beginning_of_start);
}

/* What compilers and start-up files supply, and which changes nothing that the bench has. */
#define NOTHING(name) __attribute__((weak)) long name() { return 0; }
NOTHING(__disable_irq) NOTHING(__enable_irq) NOTHING(__get_PRIMASK) NOTHING(__set_PRIMASK)
NOTHING(__disable_interrupt) NOTHING(__enable_interrupt) NOTHING(__no_operation)
NOTHING(__nop) NOTHING(__wfi) NOTHING(__dsb) NOTHING(__isb) NOTHING(__dmb)
NOTHING(__NOP) NOTHING(__WFI) NOTHING(__DSB) NOTHING(__ISB) NOTHING(__DMB)
NOTHING(F28x_usDelay) NOTHING(DSP28x_usDelay) NOTHING(SysCtl_delay)
