#include "dvoc_stages.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

void dvoc_stages_reset(dvoc_stages_state *state)
{
    static const dvoc_stages_state fresh;
    *state = fresh;
}

dvoc_word dvoc_stages_step(dvoc_stages_state *state, const dvoc_stages_limits *limits, dvoc_vec e,
                           dvoc_real omega_offset)
{
    /* A line-to-line voltage, in per unit, is the third phase's voltage a quarter turn on. */
    const dvoc_abc lines = dvoc_inverse_clarke(dvoc_times_j(e));
    dvoc_real *sums = state->sums;
    sums[0] += lines.a * lines.a;
    sums[1] += lines.b * lines.b;
    sums[2] += lines.c * lines.c;
    sums[3] += omega_offset;
    state->samples += 1;

    const dvoc_word due = dvoc_pick_word(state->samples >= limits->cycle_samples, 1, 0);
    dvoc_word fault = {DVOC_FAULT_NONE};
    if (!dvoc_any(due != 0)) return fault;

    const dvoc_real per_sample = 1.0f / dvoc_from_word(state->samples), mean = per_sample * sums[3];
    const dvoc_real lowest = 2.0f * per_sample * dvoc_min(sums[0], dvoc_min(sums[1], sums[2]));
    const dvoc_real highest = 2.0f * per_sample * dvoc_max(sums[0], dvoc_max(sums[1], sums[2]));
    for (int n = 0; n < DVOC_STAGES; n++) {
        const dvoc_word kind = limits->stage[n].fault;
        const dvoc_real level = limits->stage[n].level;
        const dvoc_word count = dvoc_pick_word(
            ((kind == DVOC_FAULT_AC_UNDER_VOLTAGE) & (lowest < level)) |
                ((kind == DVOC_FAULT_AC_OVER_VOLTAGE) & (highest > level)) |
                ((kind == DVOC_FAULT_UNDER_FREQUENCY) & (mean < level)) |
                ((kind == DVOC_FAULT_OVER_FREQUENCY) & (mean > level)),
            state->passed[n] + 1, 0);
        state->passed[n] = dvoc_pick_word(due != 0, count, state->passed[n]);
        fault = dvoc_pick_word((kind != 0) & (state->passed[n] >= limits->stage[n].cycles), kind, fault);
    }
    for (int n = 0; n < 4; n++) sums[n] = dvoc_pick(due != 0, 0.0f, sums[n]);
    state->samples = dvoc_pick_word(due != 0, 0, state->samples);
    return fault;
}
