#include "dvoc_modulator.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

dvoc_vec dvoc_modulator_limit(dvoc_vec u, dvoc_real vdc)
{
    const dvoc_real needed2 = 3.0f * dvoc_norm2(u);
    if (!dvoc_any(needed2 > vdc * vdc)) return u;
    return dvoc_scale(dvoc_pick(needed2 > vdc * vdc, vdc / DVOC_SQRT(needed2), 1.0f), u);
}

dvoc_abc dvoc_modulator_duties(dvoc_vec u, dvoc_real vdc)
{
    const dvoc_vec m = dvoc_scale(1.0f / vdc, u);
    const dvoc_abc x = dvoc_inverse_clarke(m);
    /* The same three values, with the larger of b and c in b. That saves two comparisons. */
    const dvoc_abc ordered = dvoc_inverse_clarke(dvoc_vector(m.re, dvoc_abs(m.im)));
    const dvoc_real high = dvoc_max(x.a, ordered.b), low = dvoc_min(x.a, ordered.c);
    const dvoc_real centre = 0.5f - 0.5f * (high + low);
    const dvoc_abc duty = {x.a + centre, x.b + centre, x.c + centre};
    if (dvoc_all(high - low < 0.999f)) return duty; /* never with NaN, which is in b and c too */

    const dvoc_abc clamped = {dvoc_clamp(duty.a, 0.0f, 1.0f), dvoc_clamp(duty.b, 0.0f, 1.0f),
                              dvoc_clamp(duty.c, 0.0f, 1.0f)};
    return clamped;
}
