/* The circuit's signals between two samples. Looking changes no bit of a run. */
#ifndef LOOP_BETWEEN_H
#define LOOP_BETWEEN_H

#include "loop_sampled.h"

/* These are the `peek` and the `between` of a loop_system. */
void loop_between_peek(void *self, const loop_world *world, double fraction, double *row);
int loop_between_visit(void *self, const loop_world *world, const double *row,
                       const loop_search *search);

/* Whether a signal is the size or a phase of i or e; and its value in a state of the filter. */
int loop_between_has(int signal);
double loop_between_signal(const plant_filter *x, int signal);

#endif
