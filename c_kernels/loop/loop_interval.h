/* The circuit in the interval from one sample to the next, once the bridges have their patterns. */
#ifndef LOOP_INTERVAL_H
#define LOOP_INTERVAL_H

#include "loop_sampled.h"

/* The source over this sample. */
const plant_cubic *loop_interval_source(loop_sampled *self, const loop_world *world);

/* Let the diodes and the current limits have their say. This sets `followed`. */
void loop_interval_plan(loop_sampled *self, const loop_world *world);

/* A forecast of an inverter's i and e on the way. Returns how many looks it has; 0 if none. */
int loop_interval_looks(loop_sampled *self, const loop_world *world, int unit,
                        plant_look looks[PLANT_MAX_LOOKS]);

/* The state at the next sample. */
const double *loop_interval_end(loop_sampled *self, const loop_world *world);

/* Go to the next sample. */
void loop_interval_follow(loop_sampled *self, const loop_world *world);

#endif
