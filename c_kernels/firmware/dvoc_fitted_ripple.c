#include "dvoc_fitted_ripple.h"

void dvoc_fitted_ripple_init(dvoc_fitted_ripple_state *state)
{
    state->in_pulse = 0;
    for (int leg = 0; leg < 3; leg++)
        state->before[leg] = state->next[0][leg] = state->next[1][leg] = state->next[2][leg] = 0.0f;
}

static dvoc_abc less_ripple(dvoc_abc x, const dvoc_real ripple[3])
{
    const dvoc_abc smooth = {x.a - ripple[0], x.b - ripple[1], x.c - ripple[2]};
    return smooth;
}

dvoc_samples dvoc_fitted_ripple_remove(const dvoc_fitted_ripple_state *state,
                                       const dvoc_samples *samples)
{
    const dvoc_samples smooth = {.i = less_ripple(samples->i, state->next[0]),
                                 .e = less_ripple(samples->e, state->next[1]),
                                 .ig = less_ripple(samples->ig, state->next[2]),
                                 .vdc = samples->vdc};
    return smooth;
}

void dvoc_fitted_ripple_step(dvoc_fitted_ripple_state *state, const dvoc_fitted_ripple_gains *gains,
                             dvoc_abc duty, dvoc_real vdc)
{
    const dvoc_real now[3] = {duty.a - 0.5f, duty.b - 0.5f, duty.c - 0.5f};
    state->in_pulse ^= gains->alternates;
    const dvoc_real side = state->in_pulse ? -1.0f : 1.0f;

    for (int leg = 0; leg < 3; leg++) {
        const dvoc_real dx = now[leg] - state->before[leg];
        const dvoc_real x = state->before[leg] + gains->newest * dx;
        const dvoc_real x2 = x * x, size = vdc * (0.25f - x2);
        const dvoc_real change = vdc * dx * (0.25f - 3.0f * x * (x + 1.0f));
        state->before[leg] = now[leg];
        for (int n = 0; n < 3; n++) {
            const dvoc_ripple_fit *k = &gains->fits[n];
            const dvoc_real shape = x * (k->k1 + k->k3 * x2) + side * (k->k0 + k->k2 * x2);
            state->next[n][leg] = size * shape + k->slope * change;
        }
    }
    for (int n = 0; n < 3; n++) {
        dvoc_real *legs = state->next[n];
        const dvoc_real common = (1.0f / 3) * (legs[0] + legs[1] + legs[2]);
        for (int leg = 0; leg < 3; leg++) legs[leg] -= common;
    }
}
