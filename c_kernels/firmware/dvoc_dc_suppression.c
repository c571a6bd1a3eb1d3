#include "dvoc_dc_suppression.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

static dvoc_vec bounded(dvoc_vec x)
{
    const dvoc_real most = dvoc_constant(0.03f);
    return dvoc_vector(dvoc_bound(x.re, most), dvoc_bound(x.im, most));
}

dvoc_vec dvoc_dc_suppression_step(dvoc_dc_suppression_state *state,
                                  const dvoc_dc_suppression_gains *gains, dvoc_vec ig,
                                  dvoc_vec axis)
{
    const dvoc_vec v = state->v, rest = dvoc_sub(ig, state->fundamental);
    const dvoc_vec dc = state->dc, charge = dvoc_mul(gains->charge, bounded(dc));
    state->fundamental = dvoc_add_scaled(state->fundamental, gains->follow, rest);
    state->dc = dvoc_add_scaled(dc, gains->follow, dvoc_sub(dvoc_inverse_park(rest, axis), dc));
    state->v = bounded(dvoc_add(v, dvoc_add_scaled(charge, -gains->leak, v)));
    return dvoc_park(v, axis);
}
