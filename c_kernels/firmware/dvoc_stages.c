#include "dvoc_stages.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

void dvoc_stages_reset(dvoc_stages_state *state)
{
    const dvoc_word none = {0};
    const dvoc_real zero = {0.0f};
    state->samples = state->measured = none;
    state->lowest = state->highest = state->omega_offset = zero;
    for (int n = 0; n < 4; n++) state->sums[n] = zero;
    for (int n = 0; n < DVOC_STAGES; n++) state->passed[n] = none;
}

/* Where `ending` is not 0, turn the sums into the cycle's measurements. */
static void end_cycle(dvoc_stages_state *state, dvoc_word ending)
{
    dvoc_real *sums = state->sums;
    const dvoc_real per_sample = 1.0f / dvoc_from_word(state->samples);
    const dvoc_real lowest = 2.0f * per_sample * dvoc_min(sums[0], dvoc_min(sums[1], sums[2]));
    const dvoc_real highest = 2.0f * per_sample * dvoc_max(sums[0], dvoc_max(sums[1], sums[2]));

    state->lowest = dvoc_pick(ending != 0, lowest, state->lowest);
    state->highest = dvoc_pick(ending != 0, highest, state->highest);
    state->omega_offset = dvoc_pick(ending != 0, per_sample * sums[3], state->omega_offset);
    for (int n = 0; n < 4; n++) sums[n] = dvoc_pick(ending != 0, 0.0f, sums[n]);
    state->samples = dvoc_pick_word(ending != 0, 0, state->samples);
    state->measured |= ending;
}

static dvoc_word judge_stage(dvoc_stages_state *state, const dvoc_stage *stage, uint32_t n)
{
    const dvoc_word kind = dvoc_pick_word(state->measured != 0, stage->fault, 0);
    const dvoc_word count = dvoc_pick_word(
        ((kind == DVOC_FAULT_AC_UNDER_VOLTAGE) & (state->lowest < stage->level)) |
            ((kind == DVOC_FAULT_AC_OVER_VOLTAGE) & (state->highest > stage->level)) |
            ((kind == DVOC_FAULT_UNDER_FREQUENCY) & (state->omega_offset < stage->level)) |
            ((kind == DVOC_FAULT_OVER_FREQUENCY) & (state->omega_offset > stage->level)),
        state->passed[n] + 1, 0);
    state->passed[n] = dvoc_pick_word(state->samples == n + 1, count, state->passed[n]);
    return dvoc_pick_word(state->passed[n] >= stage->cycles, kind, 0);
}

dvoc_word dvoc_stages_step(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                           const dvoc_lcl *x, dvoc_real omega_offset)
{
    const dvoc_vec v = dvoc_sub(x->e, dvoc_mul(limits->z_g, x->ig));
    /* A line-to-line voltage, in per unit, is the third phase's voltage a quarter turn on. */
    const dvoc_abc lines = dvoc_inverse_clarke(dvoc_times_j(v));
    state->sums[0] += lines.a * lines.a;
    state->sums[1] += lines.b * lines.b;
    state->sums[2] += lines.c * lines.c;
    state->sums[3] += omega_offset;
    state->samples += 1;

    dvoc_word fault = {DVOC_FAULT_NONE};
    for (uint32_t n = 0; n < DVOC_STAGES && dvoc_any(state->samples <= DVOC_STAGES); n++)
        if (dvoc_any(state->samples == n + 1)) fault |= judge_stage(state, &limits->stage[n], n);
    if (dvoc_any(state->samples >= limits->cycle_samples))
        end_cycle(state, dvoc_pick_word(state->samples >= limits->cycle_samples, 1, 0));
    return fault;
}
