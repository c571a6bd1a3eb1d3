#include "dvoc_current_loop.h"

#include "dvoc_math.h"

dvoc_vec dvoc_current_demand(const dvoc_current_state *state, const dvoc_current_gains *gains,
                             dvoc_vec i_ref, dvoc_vec i, dvoc_vec e, dvoc_real omega)
{
    const dvoc_vec forward = dvoc_add_scaled(e, omega * gains->l, dvoc_times_j(i));
    return dvoc_add_scaled(dvoc_add_scaled(forward, gains->ki, state->gamma), gains->kp,
                           dvoc_sub(i_ref, i));
}

dvoc_vec dvoc_current_integrate(dvoc_current_state *state, const dvoc_current_gains *gains,
                                dvoc_vec i_ref, dvoc_vec i, dvoc_vec u_cut)
{
    const dvoc_vec i_lost = dvoc_scale(gains->per_kp, u_cut);
    state->gamma = dvoc_add_scaled(state->gamma, gains->h, dvoc_add(dvoc_sub(i_ref, i), i_lost));
    return i_lost;
}
