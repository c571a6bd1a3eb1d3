/* A continuous model as a system: under its own law, or under the firmware's oscillator block. */
#ifndef LOOP_MODEL_H
#define LOOP_MODEL_H

#include "../firmware/dvoc_oscillator.h"
#include "../plant/plant_solver.h"
#include "../world/loop_system.h"
#include "loop_angle.h"

typedef struct {
    plant_model model;
    double x[PLANT_MAX_ORDER];
    plant_point point;
    double shown_x[PLANT_MAX_ORDER]; /* the state that the row last showed, and what followed */
    plant_point shown;
    plant_vec shown_axis;
    double visited_x[PLANT_MAX_ORDER]; /* the state at the last search between samples */
    double lead; /* of the grid, as the state's delta takes it to be */

    plant_solver solver; /* its time is in samples since `origin` */
    loop_world origin;
    plant_ramp origin_inputs[LOOP_P_REF + LOOP_UNIT_INPUTS];
    int started;

    dvoc_oscillator_gains gains;
    dvoc_oscillator_state oscillator;
    loop_angle angle;
} loop_model;

loop_system loop_model_continuous(loop_model *self);
loop_system loop_model_sampled(loop_model *self);

#endif
