#include "dvoc_fitted_ripple.h"

#include "dvoc_math.h"

void dvoc_fitted_ripple_init(dvoc_fitted_ripple_state *state)
{
    state->in_pulse = 0;
    state->pulses.a = state->pulses.b = state->pulses.c = 0.5f;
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

/* What every fit needs of one leg. */
typedef struct { dvoc_real x, x2, size, change; } leg_pulse;

static inline leg_pulse shape_of(dvoc_real *before, dvoc_real newest, dvoc_real duty, dvoc_real vdc)
{
    const dvoc_real now = duty - 0.5f, dx = now - *before, x = *before + newest * dx, x2 = x * x;
    const leg_pulse pulse = {x, x2, vdc * (0.25f - x2), vdc * dx * (0.25f - 3.0f * x * (x + 1.0f))};
    *before = now;
    return pulse;
}

static inline dvoc_real ripple_of(const dvoc_ripple_fit *k, const leg_pulse *leg)
{
    const dvoc_real shape = leg->x * (k->k1 + k->k3 * leg->x2) + (k->k0 + k->k2 * leg->x2);
    return leg->size * shape + k->slope * leg->change;
}

static inline void foresee_ripple(dvoc_real next[3], dvoc_ripple_fit k, dvoc_real side,
                                  const leg_pulse legs[3])
{
    k.k0 *= side;
    k.k2 *= side;
    const dvoc_real a = ripple_of(&k, legs), b = ripple_of(&k, legs + 1);
    const dvoc_real c = ripple_of(&k, legs + 2), common = (1.0f / 3) * (a + b + c);
    next[0] = a - common;
    next[1] = b - common;
    next[2] = c - common;
}

DVOC_INLINE_ALL
void dvoc_fitted_ripple_step(dvoc_fitted_ripple_state *state, const dvoc_fitted_ripple_gains *gains,
                             dvoc_abc duty, dvoc_real vdc)
{
    const leg_pulse legs[3] = {shape_of(&state->before[0], gains->newest, duty.a, vdc),
                               shape_of(&state->before[1], gains->newest, duty.b, vdc),
                               shape_of(&state->before[2], gains->newest, duty.c, vdc)};
    state->in_pulse ^= gains->alternates;
    const dvoc_real side = state->in_pulse ? -1.0f : 1.0f;
    foresee_ripple(state->next[0], gains->fits[0], side, legs);
    foresee_ripple(state->next[1], gains->fits[1], side, legs);
    foresee_ripple(state->next[2], gains->fits[2], side, legs);
}
