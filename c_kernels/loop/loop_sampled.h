/* A sampled controller on the circuit: sensors, controller, bridge, LCL filter. */
#ifndef LOOP_SAMPLED_H
#define LOOP_SAMPLED_H

#include "../firmware/dvoc.h"
#include "../plant/plant_circuit.h"
#include "../plant/plant_sensors.h"
#include "loop_angle.h"
#include "loop_system.h"

typedef struct {
    plant_circuit circuit;
    plant_state state;
    plant_bridge bridge;
    dvoc_ripple_gains ripple_gains; /* of the real filter, to take the ripple out of p and q */
    dvoc_ripple_state ripple;
    plant_sensors *sensors; /* NULL for ideal ones */

    dvoc_settings settings;
    dvoc_state firmware;

    loop_angle angle;
    plant_pattern pattern;
} loop_sampled;

loop_system loop_sampled_system(loop_sampled *self);

#endif
