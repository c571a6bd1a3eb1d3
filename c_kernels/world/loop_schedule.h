/* The schedule: the inputs, as events step and ramp them. Time is in samples. */
#ifndef LOOP_SCHEDULE_H
#define LOOP_SCHEDULE_H

#include <stdint.h>

#include "../plant/plant_grid.h"

/* Each has its key in INPUTS, in hil/scenarios/events.py. Those from LOOP_P_REF on come once more
 * for each further inverter.
 */
enum loop_input {
    LOOP_GRID_VOLTAGE,
    LOOP_GRID_ANGLE,        /* rad */
    LOOP_GRID_OMEGA_OFFSET, /* per-unit frequency, less 1 */
    LOOP_GRID_UNBALANCE,
    LOOP_GRID_VOLTAGE_A, LOOP_GRID_VOLTAGE_B, LOOP_GRID_VOLTAGE_C,
    LOOP_GRID_ANGLE_A, LOOP_GRID_ANGLE_B, LOOP_GRID_ANGLE_C,
    LOOP_P_REF,
    LOOP_Q_REF,
    LOOP_VDC,
    LOOP_DC_AVAILABILITY
};
enum { LOOP_UNIT_INPUTS = LOOP_DC_AVAILABILITY + 1 - LOOP_P_REF };

/* What an event does to its `target`, with its `value`. */
enum loop_action {
    LOOP_SET,         /* an input */
    LOOP_COMMAND,     /* an inverter */
    LOOP_SWITCH,      /* the network: to the next topology of the schedule */
    LOOP_OPERATE,     /* a switch of the switchgear: closed or not, whatever its controller wants */
    LOOP_SWITCH_FAULT, /* the same: a loop_switch_fault */
    LOOP_PARAMETER,    /* an inverter, plus PLANT_MAX_BRIDGES times the number of a wire */
    LOOP_SENSOR_SOUND, /* a channel, counted through all inverters */
    LOOP_SENSOR_STUCK,
    LOOP_SENSOR_READS,
    LOOP_SENSOR_SHIFTED
};

typedef struct { int64_t sample, ramp_samples; int action, target; double value; } loop_event;

/* Where an input ramps to, and for how many more samples. */
typedef struct { double value; int64_t left; } loop_goal;

typedef struct {
    int changed; /* an input has stepped at this sample, or ramps, or has just ceased to */
    int turned;  /* an input has left its straight line at this sample */
    int ramping, input_count;
    plant_ramp *now;
    loop_goal *goals;
} loop_schedule;

/* Move the ramps on by one sample. */
void loop_schedule_step(loop_schedule *schedule);

void loop_schedule_set(loop_schedule *schedule, const loop_event *event);

#endif
