#include "dvoc_damper.h"

#include "dvoc_math.h"

dvoc_vec dvoc_damper_step(dvoc_damper_state *state, const dvoc_damper_gains *gains, dvoc_vec ig)
{
    const dvoc_vec change = dvoc_sub(ig, state->slow);
    state->slow = dvoc_add_scaled(state->slow, gains->follow, change);
    return dvoc_scale(gains->r, change);
}

dvoc_vec dvoc_damper_with_reactance(dvoc_vec drop, dvoc_real x_over_r)
{
    return dvoc_add_scaled(drop, x_over_r, dvoc_times_j(drop));
}
