/* Scalar and complex arithmetic shared by the blocks.
 *
 * The bench also runs the law on vectors of numbers, with one case in each lane. C has no `if` for
 * those, so the law chooses in these ways. On a microcontroller each is just what it seems to be.
 *
 *   if (dvoc_on(setting))        an option is off while its setting is 0
 *   dvoc_choice(setting)         the value of a setting that is a whole number
 *   dvoc_pick(c, x, y)           c ? x : y, for a value that depends on the samples
 *   if (dvoc_any(c))             if (c), to find a fault or to skip work that is not needed
 */
#ifndef DVOC_MATH_H
#define DVOC_MATH_H

#include "dvoc_types.h"

#ifndef DVOC_PRIMITIVES
/* With -fno-math-errno each is one instruction, rounded alike on every IEEE 754 processor. */
#ifndef DVOC_SQRT
#define DVOC_SQRT __builtin_sqrtf
#define DVOC_ABS __builtin_fabsf
#endif

#if defined(__GNUC__) && defined(__arm__)
/* To test a float's bits takes half the instructions that it takes to compare it. The hint
 * that an option is off keeps its registers and its jumps out of the plain law's way.
 */
static inline int dvoc_has_bits(const void *setting)
{
    uint32_t bits;
    __builtin_memcpy(&bits, setting, sizeof bits);
    return bits != 0;
}
#define dvoc_on(setting) __builtin_expect(dvoc_has_bits(&(setting)), 0)
#else
#define dvoc_on(setting) ((setting) != 0)
#endif

static inline uint32_t dvoc_choice(dvoc_word setting) { return setting; }
static inline dvoc_real dvoc_constant(dvoc_scalar x) { return x; }
static inline int dvoc_any(int condition) { return condition; }
static inline int dvoc_all(int condition) { return condition; }
static inline dvoc_real dvoc_pick(int condition, dvoc_real x, dvoc_real y)
{
    return condition ? x : y;
}
static inline dvoc_word dvoc_pick_word(int condition, dvoc_word x, dvoc_word y)
{
    return condition ? x : y;
}
static inline dvoc_real dvoc_abs(dvoc_real x) { return DVOC_ABS(x); }
static inline dvoc_real dvoc_min(dvoc_real x, dvoc_real y) { return x < y ? x : y; }
static inline dvoc_real dvoc_max(dvoc_real x, dvoc_real y) { return x > y ? x : y; }

/* NaN gives `low`, so the result is always safe to turn into a word. */
static inline dvoc_real dvoc_clamp(dvoc_real x, dvoc_real low, dvoc_real high)
{
    return dvoc_min(dvoc_max(x, low), high);
}

/* Both take the word as signed. */
static inline dvoc_word dvoc_to_word(dvoc_real x) { return (dvoc_word)(int32_t)x; }
static inline dvoc_real dvoc_from_word(dvoc_word x) { return (dvoc_real)(int32_t)x; }
#endif

/* A step must be short, and the code small. So the law is inlined as a whole, in one place. */
#if defined(__GNUC__) && defined(__arm__)
#define DVOC_INLINE_ALL __attribute__((flatten))
#define DVOC_APART __attribute__((noinline))
#else
#define DVOC_INLINE_ALL
#define DVOC_APART
#endif

/* max(x, 0) for a finite x, with the same bits and no comparison. */
static inline dvoc_real dvoc_positive(dvoc_real x) { return 0.5f * (x + dvoc_abs(x)); }

/* Within -most to most. It is quickest when x is within already. */
static inline dvoc_real dvoc_bound(dvoc_real x, dvoc_real most)
{
    if (dvoc_all(dvoc_abs(x) < most)) return x;
    return dvoc_clamp(x, -most, most);
}

static inline dvoc_vec dvoc_vector(dvoc_real re, dvoc_real im)
{
    const dvoc_vec x = {re, im};
    return x;
}

static inline dvoc_vec dvoc_add(dvoc_vec x, dvoc_vec y)
{
    return dvoc_vector(x.re + y.re, x.im + y.im);
}

static inline dvoc_vec dvoc_sub(dvoc_vec x, dvoc_vec y)
{
    return dvoc_vector(x.re - y.re, x.im - y.im);
}

static inline dvoc_vec dvoc_scale(dvoc_real k, dvoc_vec x)
{
    return dvoc_vector(k * x.re, k * x.im);
}

/* y + k x */
static inline dvoc_vec dvoc_add_scaled(dvoc_vec y, dvoc_real k, dvoc_vec x)
{
    return dvoc_add(y, dvoc_scale(k, x));
}

static inline dvoc_vec dvoc_times_j(dvoc_vec x) { return dvoc_vector(-x.im, x.re); }

static inline dvoc_vec dvoc_mul(dvoc_vec x, dvoc_vec y)
{
    return dvoc_vector(x.re * y.re - x.im * y.im, x.re * y.im + x.im * y.re);
}

/* x conj(y) */
static inline dvoc_vec dvoc_mul_conj(dvoc_vec x, dvoc_vec y)
{
    return dvoc_vector(x.re * y.re + x.im * y.im, x.im * y.re - x.re * y.im);
}

static inline dvoc_real dvoc_norm2(dvoc_vec x) { return x.re * x.re + x.im * x.im; }

/* arg x: within 3e-4 up to 1 rad, by the tangent of half the angle. Beyond, it goes on rising. */
static inline dvoc_real dvoc_angle(dvoc_vec x)
{
    const dvoc_real t = x.im / dvoc_max(DVOC_SQRT(dvoc_norm2(x)) + x.re, 0.01f);
    return 2.0f * t * (15.0f + 4.0f * t * t) / (15.0f + 9.0f * t * t);
}

#endif
