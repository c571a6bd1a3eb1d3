/* A controller's own frequency and angle, held against the meter's.
 *
 * In a transient, and at the current limit, the two rightly differ. So they are compared over
 * stretches of half a second in which the bus is live and the current stands still below its limit.
 */
#ifndef LOOP_CLAIMS_H
#define LOOP_CLAIMS_H

#include "loop_meter.h"

/* The first stretch in which they disagreed: where it began, and the two values. */
typedef struct { int found; int64_t sample; double reported, measured; } loop_disagreement;

typedef struct {
    double reported_hz_sum; /* over the samples of this cycle that the meter took */
    int readings;

    int cycles; /* of this stretch */
    int64_t began;
    plant_vec current;
    double reported_hz, measured_hz, nearness; /* sums over those cycles */

    loop_disagreement frequency, angle;
} loop_claims;

/* At each sample that the meter takes. */
void loop_claims_take(loop_claims *claims, const double *own);

/* At the end of each cycle, which is at sample k. */
void loop_claims_compare(loop_claims *claims, const loop_meter *meter, double nominal_hz, int64_t k,
                         const double *own, double i_max);

#endif
