#include "dvoc_power_limit.h"

#include "dvoc_math.h"

dvoc_real dvoc_power_limit_step(dvoc_power_limit_state *state, const dvoc_power_limit_gains *gains,
                                dvoc_real p_ref, dvoc_real p, dvoc_vec e)
{
    const dvoc_real limit = gains->p_max * dvoc_min(DVOC_SQRT(dvoc_norm2(e)), 1.0f);
    state->shift += gains->follow * (p - dvoc_clamp(p + state->shift, -limit, limit));
    return dvoc_clamp(p_ref, -limit, limit) - state->shift;
}
