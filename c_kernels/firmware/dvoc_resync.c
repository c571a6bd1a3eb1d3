#include "dvoc_resync.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

#define LEAST_NEAR_SIDE 0.5f
#define RHO_AT_THE_LIMIT 0.96f
#define LEAST_WITHHELD 0.02f

static void begin_sums(dvoc_resync_state *state)
{
    state->cross = dvoc_vector(0.0f, 0.0f);
    state->lines.a = state->lines.b = state->lines.c = state->omega_offset = 0.0f;
}

static void begin_task(dvoc_resync_state *state, dvoc_word task)
{
    state->task = task;
    state->cycles = state->fit = 0;
    state->axis = dvoc_vector(0.0f, 0.0f);
    begin_sums(state);
}

static void drop_offsets(dvoc_resync_state *state)
{
    state->offsets.omega = state->offsets.voltage = 0.0f;
    state->shift = dvoc_vector(0.0f, 0.0f);
}

void dvoc_resync_init(dvoc_resync_state *state)
{
    begin_task(state, DVOC_RESYNC_IDLE);
    state->next = DVOC_RESYNC_IDLE;
    state->before = state->axis;
    state->voltage = state->angle = state->slip = state->smooth_slip = 0.0f;
    state->own_offset = state->far_square = 0.0f;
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

void dvoc_resync_sum(dvoc_resync_state *state, const dvoc_abc *v_far, const dvoc_abc *v_near,
                     dvoc_real omega_offset)
{
    const dvoc_abc lines = {v_far->b - v_far->c, v_far->c - v_far->a, v_far->a - v_far->b};
    state->lines.a += lines.a * lines.a;
    state->lines.b += lines.b * lines.b;
    state->lines.c += lines.c * lines.c;
    state->cross = dvoc_add(state->cross, dvoc_mul_conj(dvoc_clarke(*v_far), dvoc_clarke(*v_near)));
    state->omega_offset += omega_offset;
}

/* Samples that are not finite leave the sides unfit, like any others outside the window. */
static void read_sums(dvoc_resync_state *state, const dvoc_resync_gains *gains)
{
    const dvoc_abc lines = state->lines;
    const dvoc_real to_square = (2.0f / 3) * gains->per_sample;
    const dvoc_real lowest = dvoc_min(lines.a, dvoc_min(lines.b, lines.c));
    const dvoc_real highest = dvoc_max(lines.a, dvoc_max(lines.b, lines.c));

    state->fit =
        to_square * lowest >= gains->v_squared_min && to_square * highest <= gains->v_squared_max;
    state->far_square = to_square * (1.0f / 3) * (lines.a + lines.b + lines.c);
    state->own_offset = gains->per_sample * state->omega_offset;
    state->before = state->axis;
    state->axis = state->cross;
    begin_sums(state);
}

static void read_sizes(dvoc_resync_state *state, const dvoc_resync_gains *gains)
{
    const dvoc_real size = DVOC_SQRT(dvoc_norm2(state->axis)), product = gains->per_sample * size;
    state->fit = state->fit && product > LEAST_NEAR_SIDE && product < 2.0f;
    if (state->fit) {
        const dvoc_real v_far = DVOC_SQRT(state->far_square);
        state->axis = dvoc_scale(1.0f / size, state->axis);
        state->voltage = v_far - product / v_far;
    } else {
        state->axis = dvoc_vector(0.0f, 0.0f);
    }
}

/* Returns 0 if the offset may not take this step. */
static int move_offset(dvoc_real *offset, dvoc_real step, dvoc_real most, int at_the_limit)
{
    const dvoc_real moved = dvoc_abs(*offset + step);
    if (moved > dvoc_abs(*offset) && (at_the_limit || moved > most)) return 0;
    *offset += step;
    return 1;
}

static void pull_frequency(dvoc_resync_state *state, const dvoc_resync_gains *gains, int limited,
                           dvoc_real withheld)
{
    const dvoc_real far_offset = state->own_offset + state->slip;
    state->fit = dvoc_norm2(state->before) > 0.0f && far_offset >= gains->omega_offset_min &&
                 far_offset <= gains->omega_offset_max;
    if (!state->fit) return;

    const dvoc_real closing = dvoc_bound(gains->k_angle * state->angle, gains->slip_max);
    const dvoc_real step = dvoc_bound(gains->k_omega * (state->slip + closing), gains->omega_step);
    move_offset(&state->offsets.omega, step, gains->most.omega,
                limited || (step > 0.0f ? withheld : -withheld) > LEAST_WITHHELD);
}

/* And count the cycles for which the two sides have been in step. */
static void pull_voltage(dvoc_resync_state *state, const dvoc_resync_gains *gains, int limited)
{
    const int pulled = move_offset(&state->offsets.voltage, gains->k_voltage * state->voltage,
                                   gains->most.voltage, limited);
    const dvoc_real tolerance = pulled ? gains->voltage_tolerance : gains->stalled_tolerance;
    const dvoc_real slip = state->smooth_slip = 0.5f * (state->smooth_slip + state->slip);
    const int in_step = dvoc_abs(slip) < gains->slip_tolerance &&
                        dvoc_abs(state->angle + gains->lead * slip) < gains->angle_tolerance &&
                        dvoc_abs(state->voltage) < tolerance;
    state->cycles = in_step ? state->cycles + 1 : 0;
}

static void end_resync_cycle(dvoc_resync_state *state, const dvoc_resync_gains *gains, int pulling)
{
    dvoc_offsets *offsets = &state->offsets;
    if (pulling) {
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
}

void dvoc_resync_part(dvoc_resync_state *state, const dvoc_resync_gains *gains, dvoc_word part,
                      dvoc_real rho, dvoc_real withheld)
{
    const int pulling = state->task == DVOC_RESYNC_PULLING && state->fit;
    if (part == 0) {
        read_sums(state, gains);
    } else if (part == 1) {
        read_sizes(state, gains);
    } else if (part == DVOC_RESYNC_PARTS - 1) {
        end_resync_cycle(state, gains, pulling);
    } else if (pulling && part == 2) {
        state->angle = dvoc_angle(state->axis);
    } else if (pulling && part == 3) {
        state->slip = gains->per_cycle * dvoc_angle(dvoc_mul_conj(state->axis, state->before));
    } else if (pulling && part == 4) {
        pull_frequency(state, gains, rho < RHO_AT_THE_LIMIT, withheld);
    } else if (pulling) {
        pull_voltage(state, gains, rho < RHO_AT_THE_LIMIT);
    }
}
