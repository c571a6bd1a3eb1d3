#include "loop_fast_kernel.h"

#include <string.h>

#include "../firmware/dvoc_control.h"
#include "../firmware/dvoc_math.h"
#include "../plant/plant_algebra.h"

#ifndef LANES
#include "../plant/plant_math.h"
#define LANES 1
#define LANES_HOT PLANT_HOT
#define lanes_narrow(first, last) ((dvoc_real)(first))
#define lanes_widen(x, half) ((plant_real)(x))
#define lanes_fill(x, spare) (x)
#define lanes_catch_up(state, limits, judged, burst_ends) \
    ((void)(judged), (void)(burst_ends), DVOC_FAULT_NONE)
#endif

enum { HALVES = LANES > 1 ? 2 : 1, LAST = HALVES - 1 };

#define LOG(row, value) memcpy(&(row)[cell], &(value), sizeof(value))

static int run_law(loop_fast_law *restrict law, const dvoc_samples *samples, dvoc_vec s_ref,
                   loop_fast_log *restrict log, int cell, int burst_ends, dvoc_output *output)
{
    if (dvoc_control_run(&law->firmware, &law->settings, samples, s_ref, output) != DVOC_FAULT_NONE)
        return 0;
    if (lanes_catch_up(&law->firmware.stages, &law->settings.stages, &law->judged, burst_ends))
        return 0;
    LOG(log->omega_offset, law->firmware.oscillator.omega_offset);
    LOG(log->e_offset, output->e_offset);
    LOG(log->rho, output->rho);
    LOG(log->theta, output->theta);
    LOG(log->duty[0], output->duty.a);
    LOG(log->duty[1], output->duty.b);
    LOG(log->duty[2], output->duty.c);
    return 1;
}

static dvoc_abc narrow_phases(plant_vec first, plant_vec last)
{
    plant_real x[2][3];
    vec_to_phases(first, x[0]);
    vec_to_phases(last, x[1]);
    return (dvoc_abc){lanes_narrow(x[0][0], x[1][0]), lanes_narrow(x[0][1], x[1][1]),
                      lanes_narrow(x[0][2], x[1][2])};
}

static dvoc_abc sensed_phases(const loop_fast_plant plant[HALVES], int k)
{
    return narrow_phases(plant[0].x[k], plant[LAST].x[k]);
}

static dvoc_abc logged_phases(const loop_fast_log *log, int cell, int k)
{
    plant_vec x[HALVES];
    for (int half = 0; half < HALVES; half++) {
        memcpy(&x[half].re, &log->x[2 * k][cell + half * LANES / 2], sizeof(plant_real));
        memcpy(&x[half].im, &log->x[2 * k + 1][cell + half * LANES / 2], sizeof(plant_real));
    }
    return narrow_phases(x[0], x[LAST]);
}

LANES_HOT static int step_law(void *restrict given, loop_fast_log *restrict log, int cell, int exact,
                              int burst_ends)
{
    loop_fast_law *law = given;
    const dvoc_real *read = law->sensed;
    dvoc_abc x[3];
    dvoc_output output;
    for (int k = 0; k < 3; k++, read += 3) {
        const dvoc_abc own = exact ? logged_phases(log, cell, k < 2 ? 1 - k : k)
                                   : (dvoc_abc){read[0], read[1], read[2]};
        x[k] = (dvoc_abc){lanes_fill(own.a, law->spare), lanes_fill(own.b, law->spare),
                          lanes_fill(own.c, law->spare)};
    }
    const dvoc_samples samples = {x[0], x[1], x[2], lanes_fill(read[0], law->spare)};
    const dvoc_vec s_ref = {lanes_fill(read[1], law->spare), lanes_fill(read[2], law->spare)};
    return run_law(law, &samples, s_ref, log, cell, burst_ends, &output);
}

/* Log the state, and move it on under the duties of the sample before. */
static void move_plant(loop_fast_plant *plant, loop_fast_log *restrict log, int cell)
{
    for (int k = 0; k < 3; k++) {
        memcpy(&log->x[2 * k][cell], &plant->x[k].re, sizeof(plant_real));
        memcpy(&log->x[2 * k + 1][cell], &plant->x[k].im, sizeof(plant_real));
    }
    plant_single_step(&plant->rows, plant->x, vec_scale(plant->vdc, vec_of_phases(plant->held)),
                      plant->axis);
    plant->axis = vec_mul(plant->axis, plant->turn);
    plant->drift += plant->drift_step;
    plant->lead += plant->drift_step;
}

LANES_HOT static int step_singles(void *given_law, void *given_plant, loop_fast_log *restrict log,
                                  int count)
{
    loop_fast_law law;
    loop_fast_plant plant[HALVES];
    memcpy(&law, given_law, sizeof law);
    memcpy(plant, given_plant, sizeof plant);
    const dvoc_vec s_ref = {lanes_narrow(plant[0].s_ref.re, plant[LAST].s_ref.re),
                            lanes_narrow(plant[0].s_ref.im, plant[LAST].s_ref.im)};
    const dvoc_real vdc = lanes_narrow(plant[0].vdc, plant[LAST].vdc);
    dvoc_output output;

    for (int n = 0; n < count; n++) {
        const dvoc_samples samples = {sensed_phases(plant, 1), sensed_phases(plant, 0),
                                      sensed_phases(plant, 2), vdc};
        for (int half = 0; half < HALVES; half++)
            move_plant(&plant[half], log, n * LANES + half * LANES / 2);
        if (!run_law(&law, &samples, s_ref, log, n * LANES, n + 1 == count, &output)) return 0;
        for (int half = 0; half < HALVES; half++) {
            plant[half].held[0] = lanes_widen(output.duty.a, half);
            plant[half].held[1] = lanes_widen(output.duty.b, half);
            plant[half].held[2] = lanes_widen(output.duty.c, half);
        }
    }
    ((loop_fast_law *)given_law)->firmware = law.firmware;
    ((loop_fast_law *)given_law)->judged = law.judged;
    memcpy(given_plant, plant, sizeof plant);
    return 1;
}

loop_lanes loop_fast_lanes(void) { return (loop_lanes){LANES, step_law, step_singles}; }
