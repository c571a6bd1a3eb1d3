#include "dvoc_resync.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

#define LEAST_NEAR_SIDE 0.5f
#define RHO_AT_THE_LIMIT 0.96f
#define LEAST_WITHHELD 0.02f

/* The far side less the near side. */
typedef struct { dvoc_real angle, slip, voltage; } mismatch;

static void begin_sums(dvoc_resync_state *state)
{
    state->samples = 0;
    state->cross = dvoc_vector(0.0f, 0.0f);
    state->lines.a = state->lines.b = state->lines.c = state->omega_offset = 0.0f;
}

static void begin_task(dvoc_resync_state *state, dvoc_word task)
{
    state->task = task;
    state->cycles = 0;
    state->before = dvoc_vector(0.0f, 0.0f);
}

static void drop_offsets(dvoc_resync_state *state)
{
    state->offsets.omega = state->offsets.voltage = state->slip = 0.0f;
    state->shift = dvoc_vector(0.0f, 0.0f);
    begin_sums(state);
}

void dvoc_resync_init(dvoc_resync_state *state)
{
    begin_task(state, DVOC_RESYNC_IDLE);
    state->next = DVOC_RESYNC_IDLE;
    drop_offsets(state);
}

static void take_breaker_command(dvoc_resync_state *state, dvoc_word command)
{
    const dvoc_word task = state->task;
    if (command == DVOC_COMMAND_ISLAND) {
        state->next = DVOC_RESYNC_IDLE;
        if (task != DVOC_RESYNC_OPENING) begin_task(state, DVOC_RESYNC_OPENING);
        /* A breaker that is on its way must first arrive, or it would be left closed. */
        if (task == DVOC_RESYNC_CLOSING) state->cycles = 1;
    } else if (command == DVOC_COMMAND_SYNCHRONISE) {
        state->next = DVOC_RESYNC_PULLING;
        if (task == DVOC_RESYNC_IDLE) begin_task(state, DVOC_RESYNC_PULLING);
    }
}

int dvoc_resync_obey(dvoc_resync_state *state, dvoc_word mode, dvoc_word command, int closed)
{
    const int off = mode == DVOC_MODE_STOPPED || mode == DVOC_MODE_TRIPPED;
    take_breaker_command(state, command);
    if (off) {
        state->next = DVOC_RESYNC_IDLE;
        drop_offsets(state);
    }
    if (state->task == DVOC_RESYNC_OPENING) {
        if (closed)
            state->cycles = 0;
        else if (state->cycles == 0 || off)
            begin_task(state, state->next);
        return 0;
    }
    if (closed || off) state->task = DVOC_RESYNC_IDLE;
    return closed || state->task == DVOC_RESYNC_CLOSING;
}

int dvoc_resync_busy(const dvoc_resync_state *state)
{
    return state->task != DVOC_RESYNC_IDLE || state->offsets.omega != 0.0f ||
           state->offsets.voltage != 0.0f;
}

/* Returns 1 if both sides are fit to be joined. Samples that are not finite are not. */
static int read_cycle(dvoc_resync_state *state, const dvoc_resync_gains *gains, mismatch *found)
{
    const dvoc_abc lines = state->lines;
    const dvoc_real to_square = 2.0f * gains->per_sample;
    const dvoc_real lowest = to_square * dvoc_min(lines.a, dvoc_min(lines.b, lines.c));
    const dvoc_real highest = to_square * dvoc_max(lines.a, dvoc_max(lines.b, lines.c));
    const dvoc_vec before = state->before;
    state->before = dvoc_vector(0.0f, 0.0f);
    if (!(lowest >= gains->v_squared_min && highest <= gains->v_squared_max)) return 0;

    const dvoc_real v_far = DVOC_SQRT(to_square * (1.0f / 3) * (lines.a + lines.b + lines.c));
    const dvoc_real size = DVOC_SQRT(dvoc_norm2(state->cross));
    const dvoc_real v_near = gains->per_sample * size / v_far;
    if (!(v_near > LEAST_NEAR_SIDE && v_near < 2.0f)) return 0;

    state->before = dvoc_scale(1.0f / size, state->cross);
    found->angle = dvoc_angle(state->before);
    found->slip = gains->per_cycle * dvoc_angle(dvoc_mul_conj(state->before, before));
    found->voltage = v_far - v_near;
    const dvoc_real far_offset = gains->per_sample * state->omega_offset + found->slip;
    return dvoc_norm2(before) > 0.0f && far_offset >= gains->omega_offset_min &&
           far_offset <= gains->omega_offset_max;
}

/* Returns 0 if the offset may not take this step. */
static int move_offset(dvoc_real *offset, dvoc_real step, dvoc_real most, int at_the_limit)
{
    const dvoc_real moved = dvoc_abs(*offset + step);
    if (moved > dvoc_abs(*offset) && (at_the_limit || moved > most)) return 0;
    *offset += step;
    return 1;
}

/* Returns 1 if the two sides are in step. */
static int pull_island(dvoc_resync_state *state, const dvoc_resync_gains *gains,
                       const dvoc_resync_inverter *inverter, const mismatch *found)
{
    const int limited = inverter->rho < RHO_AT_THE_LIMIT;
    const dvoc_real closing = dvoc_bound(gains->k_angle * found->angle, gains->slip_max);
    const dvoc_real step = dvoc_bound(gains->k_omega * (found->slip + closing), gains->omega_step);
    const dvoc_real withheld = step > 0.0f ? inverter->withheld : -inverter->withheld;
    move_offset(&state->offsets.omega, step, gains->most.omega,
                limited || withheld > LEAST_WITHHELD);
    const int pulled = move_offset(&state->offsets.voltage, gains->k_voltage * found->voltage,
                                   gains->most.voltage, limited);

    const dvoc_real tolerance = pulled ? gains->voltage_tolerance : gains->stalled_tolerance;
    state->slip = 0.5f * (state->slip + found->slip);
    return dvoc_abs(state->slip) < gains->slip_tolerance &&
           dvoc_abs(found->angle + gains->lead * state->slip) < gains->angle_tolerance &&
           dvoc_abs(found->voltage) < tolerance;
}

static void end_resync_cycle(dvoc_resync_state *state, const dvoc_resync_gains *gains,
                             const dvoc_resync_inverter *inverter)
{
    dvoc_offsets *offsets = &state->offsets;
    const int pulling = state->task == DVOC_RESYNC_PULLING && inverter->mode == DVOC_MODE_RUNNING;
    mismatch found;

    if (pulling && read_cycle(state, gains, &found)) {
        state->cycles = pull_island(state, gains, inverter, &found) ? state->cycles + 1 : 0;
        if (state->cycles >= gains->hold_cycles) begin_task(state, DVOC_RESYNC_CLOSING);
    } else if (state->task == DVOC_RESYNC_CLOSING) {
        if (++state->cycles > gains->closing_cycles) state->task = DVOC_RESYNC_IDLE;
    } else {
        const int awaited = state->task == DVOC_RESYNC_OPENING && state->cycles > 0;
        state->cycles = awaited && state->cycles < gains->closing_cycles ? state->cycles + 1 : 0;
        offsets->omega -= dvoc_bound(offsets->omega, gains->hand_back.omega);
        offsets->voltage -= dvoc_bound(offsets->voltage, gains->hand_back.voltage);
    }
    state->shift = dvoc_add_scaled(dvoc_scale(offsets->omega, gains->per_omega), offsets->voltage,
                                   gains->per_voltage);
    begin_sums(state);
}

void dvoc_resync_step(dvoc_resync_state *state, const dvoc_resync_gains *gains,
                      const dvoc_resync_inverter *inverter, dvoc_vec v_far, dvoc_vec v_near)
{
    const dvoc_abc lines = dvoc_inverse_clarke(dvoc_times_j(v_far));
    state->lines.a += lines.a * lines.a;
    state->lines.b += lines.b * lines.b;
    state->lines.c += lines.c * lines.c;
    state->cross = dvoc_add(state->cross, dvoc_mul_conj(v_far, v_near));
    state->omega_offset += inverter->omega_offset;
    if (++state->samples >= gains->cycle_samples) end_resync_cycle(state, gains, inverter);
}
