/* A first guess at the sampled loop's fixed point: the steady state of the continuous law. */
#ifndef ANALYSIS_GUESS_H
#define ANALYSIS_GUESS_H

#include "analysis_map.h"

/* Set a unit's `at` and `state`. The states that the continuous law does not have are 0. */
void analysis_guess_unit(analysis_unit *unit, const analysis_inverter *steady, double h);

#endif
