/* The filter behind an averaged bridge, halfway between two samples.
 *
 * The bridge's voltage is constant over the sample, so it drops out of the cubic through both ends:
 *
 *   i = (i0 + i1) / 2 + b,   b = h / (8 l_i) (e1 - e0 + r_i (i1 - i0))
 *   e = (e0 + e1) / 2 + r_c b - h / (8 c) ((i1 - ig1) - (i0 - ig0))
 *
 * The bow b is the ripple of the current. It is there in a steady state too.
 */
#ifndef PLANT_HALFWAY_H
#define PLANT_HALFWAY_H

#include "plant_filter.h"

/* The first two are h / (8 l_i) and h / (8 c). They are 0 where the formula does not hold. */
typedef struct { double per_l_i, per_c, r_i, r_c; } plant_halfway_gains;

/* Its ig is the mean of the two ends. */
plant_filter plant_halfway(plant_halfway_gains gains, plant_filter now, plant_filter next);

/* The square of how far the filter moves in the sample, beyond the grid's `turn`. */
double plant_halfway_motion(plant_filter now, plant_filter next, plant_vec turn);

#endif
