/* The inverters that are reduced models, beside detailed ones. See plant_held.h. */
#ifndef LOOP_REDUCED_H
#define LOOP_REDUCED_H

#include "loop_sampled.h"

/* Step their oscillators, show them in the row, and give them a first guess of their patterns. */
void loop_reduced_sample(loop_sampled *self, const loop_world *world, double *row);

/* Once all else that drives the circuit is known: give them their patterns. */
void loop_reduced_drive(loop_sampled *self, const loop_world *world);

/* Once the circuit has followed: put their voltages into its state. */
void loop_reduced_follow(loop_sampled *self);

#endif
