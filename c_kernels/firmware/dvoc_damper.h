/* Damper: a virtual resistance that only changes of the grid current see. It leaves the steady
 * state alone, and damps the line's resonance, which a large droop would otherwise excite.
 *
 *   drop  = r (ig - slow)
 *   slow += follow (ig - slow)
 */
#ifndef DVOC_DAMPER_H
#define DVOC_DAMPER_H

#include "dvoc_types.h"

typedef struct { dvoc_real r, follow; } dvoc_damper_gains;
typedef struct { dvoc_dq slow; } dvoc_damper_state;

/* Returns the drop, which is to be taken off the voltage reference. */
dvoc_vec dvoc_damper_step(dvoc_damper_state *state, const dvoc_damper_gains *gains, dvoc_vec ig);

/* Returns drop (1 + j x_over_r). Behind a reactance X, the virtual reactance x raises the line's
 * resonance by the share x / X. So the current answers a step of the grid that much sooner.
 */
dvoc_vec dvoc_damper_with_reactance(dvoc_vec drop, dvoc_real x_over_r);

#endif
