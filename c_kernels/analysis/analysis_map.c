#include "analysis_map.h"

#include <string.h>

#include "../firmware/dvoc_frames.h"
#include "../plant/plant_math.h"

enum { POINT_SIZE = sizeof(analysis_point) / sizeof(double) };

static dvoc_vec inward(plant_vec x) { return (dvoc_vec){x.re, x.im}; }
static plant_vec outward(dvoc_vec x) { return vec(x.re, x.im); }
static dvoc_abc sensed(double gain, plant_vec x)
{
    return dvoc_inverse_clarke(inward(vec_scale(gain, x)));
}

static int state_count(const analysis_loop *loop)
{
    return POINT_SIZE * loop->count + 2 * (loop->vectors - 3 * loop->count);
}

/* Step the firmware, and move its part of the point on. Returns the bridge voltage. */
static plant_vec step_firmware(analysis_unit *unit, double h, analysis_point *at)
{
    const dvoc_settings *settings = &unit->settings;
    dvoc_state state = {
        .oscillator.e_offset = at->e_ref - 1,
        .voltage.phi = inward(at->phi),
        .current.gamma = inward(at->gamma),
        .predictor = {inward(at->v_estimate), inward(at->ig_expected), inward(at->u_held)},
        .supervisor.mode = DVOC_MODE_RUNNING,
        .damper.slow = inward(at->damper),
        .power_limit.shift = at->p_shift,
        .nudge = at->nudge};
    const dvoc_input input = {{sensed(unit->e_gain, at->e), sensed(unit->i_gain, at->i),
                               sensed(unit->ig_gain, at->ig), unit->vdc_read},
                              inward(unit->s_ref),
                              DVOC_COMMAND_NONE};
    dvoc_step(&state, settings, &input, &unit->output);

    /* The states of a block that is switched off go to zero. */
    const plant_vec back = vec_unit(-h * (1 + unit->output.omega_offset));
    const plant_vec remembered = vec_scale(settings->predictive != 0, back);
    at->e_ref = 1 + state.oscillator.e_offset;
    at->phi = outward(state.voltage.phi);
    at->gamma = outward(state.current.gamma);
    at->v_estimate = vec_mul(remembered, outward(state.predictor.v));
    at->ig_expected = vec_mul(remembered, outward(state.predictor.ig_expected));
    at->damper = vec_scale(settings->damper.r > 0, outward(state.damper.slow));
    at->p_shift = (settings->power_limit.p_max > 0) * state.power_limit.shift;
    at->nudge = (settings->sync_gain > 0) * state.nudge;
    return vec_scale(unit->vdc, outward(dvoc_clarke(unit->output.duty)));
}

static void step_loop(void *context, const double *x, double *y)
{
    const analysis_loop *loop = context;
    const int count = loop->count, vectors = loop->vectors, columns = vectors + 2 * count + 1;
    const size_t rest_bytes = (size_t)(vectors - 3 * count) * sizeof(plant_vec);
    analysis_point points[PLANT_MAX_BRIDGES];
    plant_vec given[PLANT_MAX_STATES], next[PLANT_MAX_STATES], u[PLANT_MAX_BRIDGES];
    memcpy(points, x, (size_t)count * sizeof *points);
    memcpy(given + 3 * count, x + POINT_SIZE * count, rest_bytes);

    const double frame = x[0];
    for (int n = 0; n < count; n++) {
        analysis_point *at = &points[n];
        const plant_vec axis = vec_unit(at->delta - frame);
        given[3 * n] = vec_mul(axis, at->i);
        given[3 * n + 1] = vec_mul(axis, at->e);
        given[3 * n + 2] = vec_mul(axis, at->ig);
        given[vectors + n] = vec_mul(axis, at->u_held);
        u[n] = vec_mul(axis, step_firmware(&loop->units[n], loop->h, at));
        given[vectors + count + 1 + n] = vec_sub(u[n], given[vectors + n]);
    }
    given[vectors + count] = vec_scale(loop->voltage, vec_unit(-frame));
    for (int row = 0; row < vectors; row++) {
        next[row] = vec(0, 0);
        for (int k = 0; k < columns; k++)
            next[row] = vec_add(next[row], vec_mul(loop->transition[row * columns + k], given[k]));
    }

    const double first_offset = loop->units[0].output.omega_offset;
    for (int n = 0; n < count; n++) {
        analysis_point *at = &points[n];
        const double offset = loop->units[n].output.omega_offset;
        const plant_vec back = vec_unit(frame - at->delta - loop->h * (1 + offset));
        at->i = vec_mul(back, next[3 * n]);
        at->e = vec_mul(back, next[3 * n + 1]);
        at->ig = vec_mul(back, next[3 * n + 2]);
        at->u_held = vec_mul(back, u[n]);
        at->delta += loop->connected ? loop->h * (offset - loop->omega_offset)
                                     : loop->h * (offset - first_offset) - frame;
    }
    for (int row = 3 * count; row < vectors; row++)
        next[row] = vec_mul(vec_unit(-loop->h * (1 + first_offset)), next[row]);
    memcpy(y, points, (size_t)count * sizeof *points);
    memcpy(y + POINT_SIZE * count, next + 3 * count, rest_bytes);
}

static void step_less_start(void *context, const double *x, double *y)
{
    step_loop(context, x, y);
    for (int k = state_count(context) - 1; k >= 0; k--) y[k] -= x[k];
}

int analysis_linearise(analysis_loop *loop, double *x, double *jacobian)
{
    /* Large enough to hide the counts of the integer phase, small enough for the limiter's curve.
     */
    const double step = 3e-5;
    analysis_function function = {state_count(loop), step_less_start, loop, step, jacobian};
    double y[ANALYSIS_MAX];
    if (!analysis_find_root(&function, x, 1e-6)) return 0;
    function.f = step_loop;
    analysis_jacobian(&function, x);
    step_loop(loop, x, y);
    return 1;
}
