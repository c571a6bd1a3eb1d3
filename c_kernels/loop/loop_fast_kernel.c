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
#define lanes_catch_up(state, limits, judged, burst_ends) ((void)(judged), DVOC_FAULT_NONE)
#endif

enum { HALVES = LANES > 1 ? 2 : 1, LAST = HALVES - 1 };

#define LOG(row, sample, value) memcpy(&(row)[(sample) * LANES], &(value), sizeof(value))

static dvoc_abc sensed_phases(const loop_fast_plant plant[HALVES], int k)
{
    plant_real x[HALVES][3];
    for (int half = 0; half < HALVES; half++) vec_to_phases(plant[half].x[k], x[half]);
    return (dvoc_abc){lanes_narrow(x[0][0], x[LAST][0]), lanes_narrow(x[0][1], x[LAST][1]),
                      lanes_narrow(x[0][2], x[LAST][2])};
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

LANES_HOT static int step_burst(const void *given_settings, void *given_firmware, void *given_plant,
                                loop_fast_log *restrict log, int count)
{
    dvoc_settings settings;
    dvoc_state firmware;
    loop_fast_plant plant[HALVES];
    memcpy(&settings, given_settings, sizeof settings);
    memcpy(&firmware, given_firmware, sizeof firmware);
    memcpy(plant, given_plant, sizeof plant);
    const dvoc_vec s_ref = {lanes_narrow(plant[0].s_ref.re, plant[LAST].s_ref.re),
                            lanes_narrow(plant[0].s_ref.im, plant[LAST].s_ref.im)};
    const dvoc_real vdc = lanes_narrow(plant[0].vdc, plant[LAST].vdc);
    dvoc_word judged = firmware.stages.samples;
    dvoc_output output;

    for (int n = 0; n < count; n++) {
        const dvoc_samples samples = {sensed_phases(plant, 1), sensed_phases(plant, 0),
                                      sensed_phases(plant, 2), vdc};
        for (int half = 0; half < HALVES; half++)
            move_plant(&plant[half], log, n * LANES + half * LANES / 2);
        if (dvoc_control_run(&firmware, &settings, &samples, s_ref, &output) != DVOC_FAULT_NONE)
            return 0;
        if (lanes_catch_up(&firmware.stages, &settings.stages, &judged, n + 1 == count)) return 0;
        for (int half = 0; half < HALVES; half++) {
            plant[half].held[0] = lanes_widen(output.duty.a, half);
            plant[half].held[1] = lanes_widen(output.duty.b, half);
            plant[half].held[2] = lanes_widen(output.duty.c, half);
        }

        LOG(log->omega_offset, n, firmware.oscillator.omega_offset);
        LOG(log->e_offset, n, output.e_offset);
        LOG(log->rho, n, output.rho);
        LOG(log->theta, n, output.theta);
        LOG(log->duty[0], n, output.duty.a);
        LOG(log->duty[1], n, output.duty.b);
        LOG(log->duty[2], n, output.duty.c);
    }
    memcpy(given_firmware, &firmware, sizeof firmware);
    memcpy(given_plant, plant, sizeof plant);
    return 1;
}

loop_lanes loop_fast_lanes(void) { return (loop_lanes){LANES, step_burst}; }
