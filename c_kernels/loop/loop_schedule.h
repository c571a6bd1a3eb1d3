/* The schedule: set points, grid and commands, as events step and ramp them. Time is in samples. */
#ifndef LOOP_SCHEDULE_H
#define LOOP_SCHEDULE_H

#include <stdint.h>

#include "../plant/plant_grid.h"

enum loop_input {
    LOOP_P_REF,
    LOOP_Q_REF,
    LOOP_GRID_VOLTAGE,
    LOOP_GRID_ANGLE,        /* rad */
    LOOP_GRID_OMEGA_OFFSET, /* per-unit frequency, less 1 */
    LOOP_INPUTS,
    LOOP_COMMAND /* not a value that lasts: it is given for one sample */
};

typedef struct { int64_t sample, ramp_samples; int input; double value; } loop_event;

typedef struct {
    plant_ramp now[LOOP_INPUTS];
    uint32_t command;
    int changed; /* an input has stepped at this sample, or ramps, or has just ceased to */
    int turned;  /* an input has left its straight line at this sample */
    int jumped;  /* the grid angle has stepped at this sample */

    double target[LOOP_INPUTS];
    int64_t ramp_left[LOOP_INPUTS];
    int ramping;
    const loop_event *events; /* in order of time */
    int64_t event_count, next_event;
} loop_schedule;

/* Bring the inputs to sample k, one sample after the last call. */
void loop_schedule_step(loop_schedule *schedule, int64_t k);

void loop_schedule_apply(loop_schedule *schedule, const loop_event *event);

#endif
