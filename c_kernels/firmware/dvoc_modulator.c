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
    const dvoc_abc x = dvoc_inverse_clarke(dvoc_scale(1.0f / vdc, u));
    const dvoc_real high = dvoc_max(x.a, dvoc_max(x.b, x.c));
    const dvoc_real low = dvoc_min(x.a, dvoc_min(x.b, x.c));
    const dvoc_real centre = 0.5f - 0.5f * (high + low);
    const dvoc_abc duty = {dvoc_clamp(x.a + centre, 0.0f, 1.0f),
                           dvoc_clamp(x.b + centre, 0.0f, 1.0f),
                           dvoc_clamp(x.c + centre, 0.0f, 1.0f)};
    return duty;
}
