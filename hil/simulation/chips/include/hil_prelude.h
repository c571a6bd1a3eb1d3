/* It is read before each of a firmware's sources, and declares what their translation calls. It
 * includes no header of the system, so that it declares no name that they may use otherwise.
 */
#ifndef HIL_PRELUDE_H
#define HIL_PRELUDE_H
#pragma GCC system_header

#ifdef HIL_COVERAGE /* inlined, their branches would count as the firmware's */
#define HIL_INLINE static __attribute__((noinline, no_profile_instrument_function, unused))
#else
#define HIL_INLINE static __inline__ __attribute__((always_inline, artificial, unused))
#endif
/* A window holds a megabyte of addresses, and the rest of a struct that begins near its end. */
#define HIL_WINDOW_BYTES (0x110000 * (HIL_BYTE_BITS / 8))
#define HIL_FEW_TURNS 1024 /* after so many, a loop asks whether it goes on */
enum { HIL_MOST_TURNS = 1 << 20 }; /* after so many, it counts as waiting for ever */

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

typedef __UINTPTR_TYPE__ hil_word;
typedef unsigned hil_count;

extern char hil_windows[][HIL_WINDOW_BYTES];

void *hil_address(hil_word address);
long long hil_number(const volatile void *pointer, int form, const char *file, int line);
long long hil_overflow(double value, int form, const char *file, int line);
long long hil_no_divisor(const char *file, int line);
int hil_goes_on(hil_count *turns, void *caller, const char *file, int line);
void hil_idle(const char *file, int line);
void hil_settle(void);
long hil_in_rom(void); /* stands in for any function at a fixed address */

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

HIL_INLINE int hil_turn(int condition, hil_count *turns, const char *file, int line)
{
    return condition && (++*turns % HIL_FEW_TURNS || hil_goes_on(turns, 0, file, line));
}

HIL_INLINE void hil_forever(hil_count *turns, const char *file, int line)
{
    if (++*turns % HIL_FEW_TURNS == 0) hil_goes_on(turns, __builtin_return_address(0), file, line);
}

/* The `form` of an integer is its number of bytes, with a minus if it is signed. */
HIL_INLINE long long hil_least(int form) { return form < 0 ? -(1LL << (-8 * form - 1)) : 0; }
HIL_INLINE long long hil_most(int form) { return (1LL << (form < 0 ? -8 * form - 1 : 8 * form)) - 1; }

HIL_INLINE long long hil_integer(double x, int form, const char *file, int line)
{
    const int fits = x > hil_least(form) - 1 && x < hil_most(form) + 1;
    return __builtin_expect(fits, 1) ? (long long)x : hil_overflow(x, form, file, line);
}

HIL_INLINE long long hil_stored(long long x, int form, const char *file, int line)
{
    if (x < hil_least(form) || x > hil_most(form)) hil_overflow((double)x, 16 * form, file, line);
    return x;
}

HIL_INLINE long long hil_divisor(long long x, const char *file, int line)
{
    return __builtin_expect(x != 0, 1) ? x : hil_no_divisor(file, line);
}

HIL_INLINE long long hil_same(long long x, int form, const char *file, int line) { return x; }

HIL_INLINE int hil_saturated(long long x, long long least, long long most)
{
    x = x > most ? most : x;
    return (int)(x < least ? least : x);
}

HIL_INLINE unsigned hil_leading_zeros(unsigned x) { return x ? __builtin_clz(x) : 32; }

HIL_INLINE unsigned hil_reversed(unsigned x)
{
    x = (x & 0xAAAAAAAAu) >> 1 | (x & 0x55555555u) << 1;
    x = (x & 0xCCCCCCCCu) >> 2 | (x & 0x33333333u) << 2;
    return __builtin_bswap32((x & 0xF0F0F0F0u) >> 4 | (x & 0x0F0F0F0Fu) << 4);
}

#ifdef __cplusplus
template <class Pointer> static inline Pointer hil_pointer(Pointer x) { return x; }
static inline void *hil_pointer(int x) { return hil_address((unsigned)x); }
static inline void *hil_pointer(unsigned x) { return hil_address(x); }
static inline void *hil_pointer(unsigned long x) { return hil_address(x); }
#endif

#include "hil_iqmath.h"
#if HIL_BYTE_BITS == 16
#include "hil_c2000.h"
#endif

#endif
