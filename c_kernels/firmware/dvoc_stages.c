#include "dvoc_stages.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

void dvoc_stages_reset(dvoc_stages_state *state)
{
    const dvoc_word none = {0};
    const dvoc_real zero = {0.0f};
    state->samples = state->measured = none;
    state->lowest = state->highest = state->omega_offset = state->heading = zero;
    state->f[0] = state->f[1] = zero;
    state->phasor_sum = state->phasor = state->ig_before = dvoc_vector(zero, zero);
    for (int n = 0; n < 4; n++) state->sums[n] = zero;
    for (int n = 0; n < DVOC_STAGES; n++) state->passed[n] = none;
}

static dvoc_vec pick_vector(dvoc_word condition, dvoc_vec x, dvoc_vec y)
{
    return dvoc_vector(dvoc_pick(condition != 0, x.re, y.re),
                       dvoc_pick(condition != 0, x.im, y.im));
}

/* With three wires, a phase's mean square is 2/3 of the lines' sum, less that of the line opposite.
 */
static void measure_voltages(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                             dvoc_real per_sample, dvoc_word ending)
{
    const dvoc_real *sums = state->sums;
    const dvoc_real low_line = dvoc_min(sums[0], dvoc_min(sums[1], sums[2]));
    const dvoc_real high_line = dvoc_max(sums[0], dvoc_max(sums[1], sums[2]));
    const dvoc_real pair = (2.0f / 3) * (sums[0] + sums[1] + sums[2]);
    const dvoc_real low_phase = pair - high_line, high_phase = pair - low_line;

    dvoc_real low = dvoc_min(low_line, low_phase), high = dvoc_max(high_line, high_phase);
    low = dvoc_pick(limits->voltages == DVOC_LINE_VOLTAGES, low_line, low);
    high = dvoc_pick(limits->voltages == DVOC_LINE_VOLTAGES, high_line, high);
    low = dvoc_pick(limits->voltages == DVOC_PHASE_VOLTAGES, low_phase, low);
    high = dvoc_pick(limits->voltages == DVOC_PHASE_VOLTAGES, high_phase, high);
    state->lowest = dvoc_pick(ending != 0, 2.0f * per_sample * low, state->lowest);
    state->highest = dvoc_pick(ending != 0, 2.0f * per_sample * high, state->highest);
}

/* Within 3e-4 up to 1 rad, by the tangent of half the angle. Beyond, it goes on rising. */
static dvoc_real angle_of_turn(dvoc_vec x)
{
    const dvoc_real t = x.im / dvoc_max(DVOC_SQRT(dvoc_norm2(x)) + x.re, 0.01f);
    return 2.0f * t * (15.0f + 4.0f * t * t) / (15.0f + 9.0f * t * t);
}

static void measure_frequency(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                              dvoc_real per_sample, dvoc_word ending)
{
    const dvoc_vec phasor = dvoc_scale(per_sample, state->phasor_sum);
    const dvoc_vec turned = dvoc_mul_conj(phasor, dvoc_mul(state->phasor, limits->cycle_turn));
    const dvoc_real weaker = dvoc_min(dvoc_norm2(phasor), dvoc_norm2(state->phasor));
    const dvoc_real now = dvoc_pick(weaker > 0.25f, limits->per_cycle * angle_of_turn(turned),
                                    per_sample * state->sums[3]);
    const dvoc_real last = dvoc_pick(state->measured != 0, state->f[0], now);
    const dvoc_real older = dvoc_pick(state->measured != 0, state->f[1], now);
    const dvoc_real mean = 0.5f * (now + last);

    state->omega_offset = dvoc_pick(ending != 0, mean, state->omega_offset);
    state->heading = dvoc_pick(ending != 0, mean + 0.75f * (now - older), state->heading);
    state->f[0] = dvoc_pick(ending != 0, now, state->f[0]);
    state->f[1] = dvoc_pick(ending != 0, last, state->f[1]);
    state->phasor = pick_vector(ending, phasor, state->phasor);
}

/* Where `ending` is not 0, turn the sums into the cycle's measurements. */
static void end_cycle(dvoc_stages_state *state, const dvoc_stages_limits *limits, dvoc_word ending)
{
    const dvoc_real zero = {0.0f}, per_sample = 1.0f / dvoc_from_word(state->samples);
    measure_voltages(state, limits, per_sample, ending);
    measure_frequency(state, limits, per_sample, ending);
    for (int n = 0; n < 4; n++) state->sums[n] = dvoc_pick(ending != 0, zero, state->sums[n]);
    state->phasor_sum = pick_vector(ending, dvoc_vector(zero, zero), state->phasor_sum);
    state->samples = dvoc_pick_word(ending != 0, 0, state->samples);
    state->measured |= ending;
}

static dvoc_word judge_stage(dvoc_stages_state *state, const dvoc_stage *stage, uint32_t n)
{
    const dvoc_word kind = dvoc_pick_word(state->measured != 0, stage->fault, 0);
    const dvoc_real slowest = dvoc_min(state->omega_offset, state->heading);
    const dvoc_real fastest = dvoc_max(state->omega_offset, state->heading);
    const dvoc_word count = dvoc_pick_word(
        ((kind == DVOC_FAULT_AC_UNDER_VOLTAGE) & (state->lowest < stage->level)) |
            ((kind == DVOC_FAULT_AC_OVER_VOLTAGE) & (state->highest > stage->level)) |
            ((kind == DVOC_FAULT_UNDER_FREQUENCY) & (slowest < stage->level)) |
            ((kind == DVOC_FAULT_OVER_FREQUENCY) & (fastest > stage->level)),
        state->passed[n] + 1, 0);
    state->passed[n] = dvoc_pick_word(state->samples == n + 1, count, state->passed[n]);
    return dvoc_pick_word(state->passed[n] >= stage->cycles, kind, 0);
}

dvoc_word dvoc_stages_step(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                           const dvoc_lcl *x, dvoc_real omega_offset)
{
    const dvoc_vec change = dvoc_sub(x->ig, dvoc_mul(limits->turn, state->ig_before));
    const dvoc_vec drop = dvoc_add_scaled(dvoc_mul(limits->z_g, x->ig), limits->l_g_per_h, change);
    const dvoc_vec v = dvoc_sub(x->e, drop);
    state->ig_before = x->ig;
    /* A line-to-line voltage, in per unit, is the third phase's voltage a quarter turn on. */
    const dvoc_abc lines = dvoc_inverse_clarke(dvoc_times_j(v));
    state->sums[0] += lines.a * lines.a;
    state->sums[1] += lines.b * lines.b;
    state->sums[2] += lines.c * lines.c;
    state->sums[3] += omega_offset;
    state->phasor_sum = dvoc_add(dvoc_mul(state->phasor_sum, limits->turn), v);
    state->samples += 1;

    dvoc_word fault = {DVOC_FAULT_NONE};
    for (uint32_t n = 0; n < DVOC_STAGES && dvoc_any(state->samples <= DVOC_STAGES); n++)
        if (dvoc_any(state->samples == n + 1)) fault |= judge_stage(state, &limits->stage[n], n);
    if (dvoc_any(state->samples >= limits->cycle_samples))
        end_cycle(state, limits, dvoc_pick_word(state->samples >= limits->cycle_samples, 1, 0));
    return fault;
}
