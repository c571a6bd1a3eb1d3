/* Bridges with their gates off and all their diodes blocking, as after a trip.
 *
 * An open leg makes the whole circuit go in small steps. But while no diode can conduct, the bridge
 * is just an open switch, and the circuit without it takes whole steps again. That circuit must
 * first be built, so the loop waits for about as long as it takes to build one.
 */
#ifndef LOOP_BLOCKING_H
#define LOOP_BLOCKING_H

#include "loop_sampled.h"

/* Once the bridges have their patterns: choose the circuit, and clear those of blocked bridges. */
void loop_blocking_choose(loop_sampled *self, const loop_world *world);

/* Return whether they still block in the state x at the sample's end. If not, undo the choice. */
int loop_blocking_holds(loop_sampled *self, const double *x);

#endif
