#include "dvoc_limiter.h"

#include "dvoc_math.h"

/* So many epsilons from the corner, its rounding is below the resolution of a float. */
#define FAR 17.0f
#define NEAR 5.5f

/* exp(-x) for x in [0, FAR], as the 32nd power of a Taylor series. */
static dvoc_real decay(dvoc_real x)
{
    const dvoc_real y = x * (-1.0f / 32), y2 = y * y;
    const dvoc_real tail = (0.5f + y * (1.0f / 6)) + y2 * (1.0f / 24 + y * (1.0f / 120));
    dvoc_real power = 1.0f + (y + y2 * tail);
    for (int n = 0; n < 5; n++) power *= power;
    return power;
}

/* ln(1 + t) for t in [0, 1], as the series of 2 atanh(t / (2 + t)). */
static dvoc_real log_one_plus(dvoc_real t)
{
    const dvoc_real s = t / (2.0f + t), s2 = s * s, s4 = s2 * s2;
    const dvoc_real low = (2.0f + s2 * (2.0f / 3)) + s4 * (2.0f / 5 + s2 * (2.0f / 7));
    const dvoc_real high = (2.0f / 9 + s2 * (2.0f / 11)) + s4 * (2.0f / 13);
    return s * (low + s4 * s4 * high);
}

dvoc_real dvoc_limiter_rho(const dvoc_limiter_gains *gains, dvoc_vec i_ref)
{
    if (dvoc_choice(gains->kind) == DVOC_LIMITER_NONE) return dvoc_constant(1.0f);
    const dvoc_real r = gains->i_max / DVOC_SQRT(dvoc_norm2(i_ref) + 1e-30f);
    const dvoc_real hard = dvoc_min(r, 1.0f), x = dvoc_abs(1.0f - r) * gains->per_epsilon;
    if (dvoc_choice(gains->kind) != DVOC_LIMITER_SMOOTH || !dvoc_any(x < FAR)) return hard;

    /* Away from the corner two terms of the logarithm's series are enough, and much quicker. */
    const dvoc_real t = decay(dvoc_min(x, FAR));
    dvoc_real corner = t - 0.5f * t * t;
    if (dvoc_any(x < NEAR)) corner = dvoc_pick(x < NEAR, log_one_plus(t), corner);
    const dvoc_real smooth = hard - gains->epsilon * corner;
    return dvoc_pick(x < FAR, dvoc_max(smooth, 0.5f * hard), hard);
}
