/* The part of the timed trips that runs once in a cycle: it measures, counts and trips. */
#include "dvoc_math.h"
#include "dvoc_stages.h"

#define MEASURING_SAMPLES (DVOC_STAGES_BUSY - DVOC_STAGES)

static dvoc_real per_sample(const dvoc_stages_limits *limits)
{
    return 1.0f / dvoc_from_word(limits->cycle_samples);
}

/* With three wires, a phase's mean square is 2/3 of the lines' sum, less that of the line opposite.
 */
static void measure_voltages(dvoc_stages_state *state, const dvoc_stages_limits *limits)
{
    const uint32_t voltages = limits->voltages;
    if (voltages == DVOC_NO_VOLTAGES) return;

    const dvoc_real *sums = state->ended_sums;
    dvoc_real low = dvoc_min(sums[0], dvoc_min(sums[1], sums[2]));
    dvoc_real high = dvoc_max(sums[0], dvoc_max(sums[1], sums[2]));

    if (voltages != DVOC_LINE_VOLTAGES) {
        const dvoc_real pair = (2.0f / 3) * (sums[0] + sums[1] + sums[2]);
        const dvoc_real low_phase = pair - high, high_phase = pair - low;
        if (voltages == DVOC_PHASE_VOLTAGES || low_phase < low) low = low_phase;
        if (voltages == DVOC_PHASE_VOLTAGES || high_phase > high) high = high_phase;
    }
    state->lowest = 2.0f * per_sample(limits) * low;
    state->highest = 2.0f * per_sample(limits) * high;
}

/* A phasor under half the rated voltage has no angle to trust, and counts as 0. */
static void measure_turn(dvoc_stages_state *state, const dvoc_stages_limits *limits)
{
    dvoc_vec phasor = state->ended_phasor;
    if (dvoc_norm2(phasor) <= 0.25f) phasor = dvoc_vector(0.0f, 0.0f);
    state->turned = dvoc_mul_conj(phasor, dvoc_mul(state->phasor, limits->cycle_turn));
    state->phasor = phasor;
}

/* f(n) takes the place of the oscillator's sum. */
static void measure_frequency(dvoc_stages_state *state, const dvoc_stages_limits *limits)
{
    if (dvoc_norm2(state->turned) > 0.0f)
        state->ended_sums[3] = limits->per_cycle * dvoc_angle(state->turned);
    else
        state->ended_sums[3] *= per_sample(limits);
}

static void filter_frequency(dvoc_stages_state *state)
{
    const dvoc_real now = state->ended_sums[3];
    if (!state->measured) state->f[0] = state->f[1] = now;

    state->omega_offset = 0.5f * (now + state->f[0]);
    state->heading = state->omega_offset + 0.75f * (now - state->f[1]);
    state->f[1] = state->f[0];
    state->f[0] = now;
    state->measured = 1;
}

static void end_cycle(dvoc_stages_state *state, const dvoc_stages_limits *limits)
{
    for (int n = 0; n < 4; n++) {
        state->ended_sums[n] = state->sums[n];
        state->sums[n] = 0.0f;
    }
    state->ended_phasor = dvoc_scale(per_sample(limits), state->phasor_sum);
    state->phasor_sum = dvoc_vector(0.0f, 0.0f);
    state->samples = 0;
    state->ended = 1;
}

static int beyond_level(const dvoc_stages_state *state, const dvoc_stage *stage)
{
    switch (stage->fault) {
    case DVOC_FAULT_AC_UNDER_VOLTAGE:
        return state->lowest < stage->level;
    case DVOC_FAULT_AC_OVER_VOLTAGE:
        return state->highest > stage->level;
    case DVOC_FAULT_UNDER_FREQUENCY:
        return state->omega_offset < stage->level || state->heading < stage->level;
    case DVOC_FAULT_OVER_FREQUENCY:
        return state->omega_offset > stage->level || state->heading > stage->level;
    default:
        return 0;
    }
}

static uint32_t time_stage(dvoc_stages_state *state, const dvoc_stage *stage, uint32_t *cycles)
{
    if (!beyond_level(state, stage)) {
        *cycles = 0;
        return DVOC_FAULT_NONE;
    }
    *cycles += 1;
    if (*cycles >= stage->cycles) return stage->fault;
    return DVOC_FAULT_NONE;
}

uint32_t dvoc_stages_judge(dvoc_stages_state *state, const dvoc_stages_limits *limits)
{
    const uint32_t sample = state->samples;
    if (sample >= limits->cycle_samples) {
        end_cycle(state, limits);
        return DVOC_FAULT_NONE;
    }
    if (!state->ended || sample > DVOC_STAGES_BUSY) return DVOC_FAULT_NONE;
    if (sample > MEASURING_SAMPLES) {
        const uint32_t turn = sample - MEASURING_SAMPLES - 1;
        return time_stage(state, &limits->stage[turn], &state->passed[turn]);
    }

    if (sample == 1)
        measure_voltages(state, limits);
    else if (sample == 2)
        measure_turn(state, limits);
    else if (sample == 3)
        measure_frequency(state, limits);
    else
        filter_frequency(state);
    return DVOC_FAULT_NONE;
}
