/* The means of some vectors over the last sample, which have no switching ripple.
 *
 * The circuit integrates them, as states. A mean is over a whole sample of its inverter, or over
 * a switching period if that has two. It stands for the middle of that time, and `turn` brings a
 * positive sequence at the nominal frequency forward to the present.
 */
#ifndef PLANT_MEANS_H
#define PLANT_MEANS_H

#include "plant_filter.h"

typedef struct {
    int first_state, count; /* its integrals in the circuit's state. Both 0: there are none */
    int samples;            /* of the plant, in that time */
    double gain;            /* from the integral over those, to the size of a steady sine */
    plant_vec turn;
    plant_vec *latest; /* the integrals over each of those samples, the newest first */
    plant_vec of[PLANT_FILTER_VECTORS];
} plant_means;

/* At the end of a sample: take the integrals out of the state x. */
void plant_means_take(plant_means *means, double *x);

/* The means of a filter, each times `turn`. */
plant_filter plant_means_filter(const plant_means *means, plant_vec turn);

#endif
