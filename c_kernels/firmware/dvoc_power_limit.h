/* Power limit: it shifts the set point for as long as the droop asks for more than p_max.
 *
 *   shift += follow (p - clamp(p + shift, -p_max, p_max))
 *
 * At the limit that integrates the excess of p. Within it, the shift decays to zero.
 */
#ifndef DVOC_POWER_LIMIT_H
#define DVOC_POWER_LIMIT_H

#include "dvoc_types.h"

typedef struct { dvoc_real p_max, follow; } dvoc_power_limit_gains;
typedef struct { dvoc_real shift; } dvoc_power_limit_state;

/* Returns the shift, which is to be taken off p_ref. */
dvoc_real dvoc_power_limit_step(dvoc_power_limit_state *state, const dvoc_power_limit_gains *gains,
                                dvoc_real p);

#endif
