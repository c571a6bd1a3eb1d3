/* Vectors for the numbers of the firmware and the plant. It comes before all of their sources. */
#ifndef LANES_NUMBERS_H
#define LANES_NUMBERS_H

#include <stdint.h>

#if defined(__AVX512DQ__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif

typedef float lanes_real __attribute__((vector_size(4 * LANES)));
typedef uint32_t lanes_word __attribute__((vector_size(4 * LANES)));
typedef int32_t lanes_mask __attribute__((vector_size(4 * LANES)));
typedef double lanes_double __attribute__((vector_size(4 * LANES))); /* half of the lanes */

/* A constant goes to every lane, and a vector stays as it is. */
#define REALS(x) ((x) - (lanes_real){0})
#define WORDS(x) ((x) + (lanes_word){0})

static inline lanes_word pick_words(lanes_mask mask, lanes_word x, lanes_word y)
{
    return ((lanes_word)mask & x) | (~(lanes_word)mask & y);
}

#define dvoc_pick_word(mask, x, y) pick_words(mask, WORDS(x), WORDS(y))
#define dvoc_pick(mask, x, y)                                                                      \
    ((lanes_real)pick_words(mask, (lanes_word)REALS(x), (lanes_word)REALS(y)))

#if LANES == 16
#include <immintrin.h>
#define lanes_min _mm512_min_ps
#define lanes_max _mm512_max_ps
#define DVOC_SQRT _mm512_sqrt_ps
#define dvoc_any(mask) (_mm512_movepi32_mask((__m512i)(mask)) != 0)
#define lanes_narrow(first, last)                                                                  \
    _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(first)), _mm512_cvtpd_ps(last), 1)
#define lanes_widen(x, half)                                                                       \
    _mm512_cvtps_pd((half) ? _mm512_extractf32x8_ps(x, 1) : _mm512_castps512_ps256(x))
#elif LANES == 8
#include <immintrin.h>
#define lanes_min _mm256_min_ps
#define lanes_max _mm256_max_ps
#define DVOC_SQRT _mm256_sqrt_ps
#define dvoc_any(mask) (_mm256_movemask_ps((lanes_real)(mask)) != 0)
#define lanes_narrow(first, last) _mm256_set_m128(_mm256_cvtpd_ps(last), _mm256_cvtpd_ps(first))
#define lanes_widen(x, half)                                                                       \
    _mm256_cvtps_pd((half) ? _mm256_extractf128_ps(x, 1) : _mm256_castps256_ps128(x))
#else
static inline lanes_real lanes_min(lanes_real x, lanes_real y) { return dvoc_pick(x < y, x, y); }
static inline lanes_real lanes_max(lanes_real x, lanes_real y) { return dvoc_pick(x > y, x, y); }
static inline int dvoc_any(lanes_mask mask) { return (mask[0] | mask[1] | mask[2] | mask[3]) != 0; }
static inline lanes_real lanes_sqrt(lanes_real x)
{
    for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrtf(x[lane]);
    return x;
}
#define DVOC_SQRT lanes_sqrt
#define lanes_narrow(first, last) \
    ((lanes_real){(float)(first)[0], (float)(first)[1], (float)(last)[0], (float)(last)[1]})
#define lanes_widen(x, half) ((lanes_double){(x)[2 * (half)], (x)[2 * (half) + 1]})
#endif

#define lanes_fill(x, spare) dvoc_pick((spare) != 0, (x)[0], x)

/* Inverters share a vector only if their whole-number settings are equal, and the same others 0. */
#define dvoc_on(setting) ((setting)[0] != 0)
#define dvoc_choice(setting) ((setting)[0])

#define dvoc_all(mask) (!dvoc_any(~(mask)))
#define dvoc_constant(x) REALS(x)
#define dvoc_abs(x) ((lanes_real)((lanes_word)(x) & 0x7FFFFFFFu))
#define dvoc_min(x, y) lanes_min(REALS(x), REALS(y))
#define dvoc_max(x, y) lanes_max(REALS(x), REALS(y))
#define dvoc_clamp(x, low, high) dvoc_min(dvoc_max(x, low), high)
#define dvoc_to_word(x) ((lanes_word)__builtin_convertvector(x, lanes_mask))
#define dvoc_from_word(x) __builtin_convertvector((lanes_mask)(x), lanes_real)

#define DVOC_PRIMITIVES
#define DVOC_SCALAR float
#define DVOC_REAL lanes_real
#define DVOC_WORD lanes_word
#define PLANT_REAL lanes_double
#define LANES_HOT __attribute__((flatten))

#endif
