#include "dvoc_power_limit.h"

#include "dvoc_math.h"

dvoc_real dvoc_power_limit_step(dvoc_power_limit_state *state, const dvoc_power_limit_gains *gains,
                                dvoc_real p)
{
    const dvoc_real allowed = dvoc_clamp(p + state->shift, -gains->p_max, gains->p_max);
    state->shift += gains->follow * (p - allowed);
    return state->shift;
}
