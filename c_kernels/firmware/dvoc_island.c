#include "dvoc_island.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

#define FREE_PERIODS 4.0f
#define MOST_DOUBT 5.0f

void dvoc_island_reset(dvoc_island_state *state)
{
    const dvoc_word none = {0};
    const dvoc_real zero = dvoc_constant(0.0f);
    state->phase = none;
    state->mean = state->sum = state->u = state->dip = state->doubt = state->free = zero;
    state->w = dvoc_vector(zero, zero);
}

/* As the doubt rises from 0, the probe is 1, 1, 1, 4, 9 and 16 times its least. */
dvoc_probe dvoc_island_probe(const dvoc_island_state *state, const dvoc_island_gains *gains)
{
    const dvoc_real root = dvoc_max(state->doubt - 1.0f, 1.0f);
    const dvoc_vec axis = dvoc_axis(state->phase);
    const dvoc_probe probe = {axis, gains->probe * root * root * axis.im};
    return probe;
}

/* Judge the period of each case whose `ended` is 1. */
static void judge_period(dvoc_island_state *state, const dvoc_island_gains *gains, dvoc_real ended)
{
    const dvoc_real size = dvoc_norm2(state->w), least = gains->least * size;
    const dvoc_vec k = dvoc_vector(state->u * state->w.im, dvoc_abs(state->u * state->w.re - size));
    const dvoc_real held = dvoc_pick((k.re > least) & (k.im < 2.0f * k.re), 1.0f, 0.0f);
    const dvoc_real free = dvoc_pick((dvoc_abs(k.re) < least) & (k.im < 2.0f * least), 1.0f, 0.0f);
    const dvoc_real open = dvoc_pick(state->dip > 0.0f, 0.0f, 1.0f - held);

    const dvoc_real doubt = open * dvoc_min(state->doubt + 1.0f + 2.0f * free, MOST_DOUBT);
    state->doubt = dvoc_pick(ended > 0.0f, doubt, state->doubt);
    state->free = dvoc_pick(ended > 0.0f, open * free * (state->free + 1.0f), state->free);
    const dvoc_real mean = state->mean + gains->per_period * state->sum;
    state->mean = dvoc_pick(ended > 0.0f, mean, state->mean);

    const dvoc_real kept = 1.0f - ended;
    state->sum *= kept;
    state->u *= kept;
    state->dip *= kept;
    state->w = dvoc_scale(kept, state->w);
}

uint32_t dvoc_island_step(dvoc_island_state *state, const dvoc_island_gains *gains,
                          const dvoc_probe *probe, dvoc_real omega_offset, dvoc_vec e)
{
    const dvoc_real change = omega_offset - state->mean;
    const dvoc_phase before = state->phase;
    state->sum += change;
    state->u += probe->omega * probe->axis.im;
    state->w = dvoc_add_scaled(state->w, change, dvoc_vector(probe->axis.im, probe->axis.re));
    state->dip = dvoc_max(gains->e_squared_min - dvoc_norm2(e), state->dip);
    state->phase += dvoc_to_word(gains->counts * (1.0f + state->mean));

    if (!dvoc_any(state->phase < before)) return DVOC_FAULT_NONE;
    judge_period(state, gains, dvoc_pick(state->phase < before, 1.0f, 0.0f));
    return dvoc_any(state->free >= FREE_PERIODS) ? DVOC_FAULT_ISLAND : DVOC_FAULT_NONE;
}
