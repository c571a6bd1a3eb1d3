#include "dvoc_ripple.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

static dvoc_real leg_ripple(const dvoc_ripple_gains *gains, dvoc_real d)
{
    const dvoc_real d2 = d * d;
    return d * (gains->k1 + d2 * (gains->k3 + d2 * gains->k5));
}

void dvoc_ripple_step(dvoc_ripple_state *state, const dvoc_ripple_gains *gains, dvoc_abc duty,
                      dvoc_real vdc)
{
    const dvoc_abc legs = {leg_ripple(gains, duty.a), leg_ripple(gains, duty.b),
                           leg_ripple(gains, duty.c)};
    const dvoc_vec ripple = dvoc_scale(vdc, dvoc_clarke(legs));
    const dvoc_vec change = dvoc_sub(ripple, state->before);
    state->e = dvoc_add_scaled(state->before, gains->newest, change);
    state->i = dvoc_add_scaled(dvoc_scale(gains->slope, change), -gains->loss, state->e);
    state->before = ripple;
}
