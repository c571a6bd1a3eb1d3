#include "dvoc_frames.h"

#include "dvoc_math.h"

dvoc_vec dvoc_clarke(dvoc_abc x)
{
    const dvoc_scalar third = (dvoc_scalar)(1.0 / 3.0),
                      per_sqrt3 = (dvoc_scalar)0.57735026918962576;
    return dvoc_vector(third * ((x.a - x.b) + (x.a - x.c)), per_sqrt3 * (x.b - x.c));
}

dvoc_abc dvoc_inverse_clarke(dvoc_vec x)
{
    const dvoc_real along = -0.5f * x.re, across = (dvoc_scalar)0.86602540378443865 * x.im;
    const dvoc_abc phases = {x.re, along + across, along - across};
    return phases;
}

dvoc_vec dvoc_axis(dvoc_phase theta)
{
    const dvoc_scalar rad_per_count = (dvoc_scalar)(6.283185307179586 / 4294967296.0);

    /* Split off the nearest quarter turn; Taylor series cover the 45 degrees that remain. */
    const dvoc_phase shifted = theta + 0x20000000u;
    const dvoc_real x = rad_per_count * dvoc_from_word((shifted & 0x3FFFFFFFu) - 0x20000000u);
    const dvoc_real x2 = x * x, x4 = x2 * x2;
    const dvoc_real sine_tail =
        (-1.0f / 6 + x2 * (1.0f / 120)) + x4 * (-1.0f / 5040 + x2 * (1.0f / 362880));
    const dvoc_real cosine_tail =
        (-1.0f / 2 + x2 * (1.0f / 24)) + x4 * (-1.0f / 720 + x2 * (1.0f / 40320));
    const dvoc_real cosine = 1.0f + x2 * cosine_tail, sine = x + x * x2 * sine_tail;
    const dvoc_word quarter = shifted & 0x40000000u, half = shifted & 0x80000000u;
    return dvoc_scale(dvoc_pick(half != 0, -1.0f, 1.0f),
                      dvoc_vector(dvoc_pick(quarter != 0, -sine, cosine),
                                  dvoc_pick(quarter != 0, cosine, sine)));
}

dvoc_vec dvoc_park(dvoc_vec x, dvoc_vec axis) { return dvoc_mul_conj(x, axis); }

dvoc_vec dvoc_inverse_park(dvoc_vec x, dvoc_vec axis) { return dvoc_mul(x, axis); }
