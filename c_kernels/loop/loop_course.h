/* The circuit's course from one sample to the next, once the bridges have their patterns. */
#ifndef LOOP_COURSE_H
#define LOOP_COURSE_H

#include "loop_sampled.h"

/* The source over this sample. */
const plant_cubic *loop_course_source(loop_sampled *self, const loop_world *world);

/* Let the diodes and the current limits have their say. This sets `followed`. */
void loop_course_plan(loop_sampled *self, const loop_world *world);

/* A forecast of an inverter's i and e on the way. Returns how many looks it has; 0 if none. */
int loop_course_looks(loop_sampled *self, const loop_world *world, int unit,
                      plant_look looks[PLANT_MAX_LOOKS]);

/* The state at the next sample. */
const double *loop_course_end(loop_sampled *self, const loop_world *world);

/* Go to the next sample. */
void loop_course_follow(loop_sampled *self, const loop_world *world);

#endif
