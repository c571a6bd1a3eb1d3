/* The inverters that are reduced models, beside detailed ones. See plant_held.h. */
#ifndef LOOP_REDUCED_H
#define LOOP_REDUCED_H

#include "loop_sampled.h"

/* Step their oscillators, and show them in the row. */
void loop_reduced_sample(loop_sampled *self, const loop_world *world, double *row);

/* Once all else that drives the circuit is known: put their voltages into its state. */
void loop_reduced_drive(loop_sampled *self, const loop_world *world);

#endif
