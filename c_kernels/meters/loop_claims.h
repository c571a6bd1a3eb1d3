/* A controller's own frequency and angle, held against the meter's.
 *
 * In a transient, and at the current limit, the two rightly differ. So they are compared over
 * intervals of half a second in which the bus is live, the current is below its limit, and neither
 * the current nor the frequency moves.
 */
#ifndef LOOP_CLAIMS_H
#define LOOP_CLAIMS_H

#include "loop_meter.h"

/* The first interval in which they disagreed, by the sample at which it began. */
typedef struct { int found; int64_t sample; double reported_hz, measured_hz; } loop_wrong_frequency;
/* `gap` is the reported angle less the measured one, and `drift` its change over the interval. */
typedef struct { int found; int64_t sample; double gap, drift; } loop_wrong_angle;

typedef struct {
    double reported_hz_sum; /* over the meter's points in this cycle */
    int readings;

    int cycles; /* of this interval */
    int64_t began;
    plant_vec current; /* these three as they were then */
    double omega, first_gap;
    double reported_hz, measured_hz; /* sums over those cycles */

    loop_wrong_frequency frequency;
    loop_wrong_angle angle;
} loop_claims;

/* At each of the meter's points. They are evenly spaced, so a ripple cancels. */
void loop_claims_take(loop_claims *claims, const double *own);

/* At the end of each cycle, which is at sample k. */
void loop_claims_compare(loop_claims *claims, const loop_meter *meter, double nominal_hz, int64_t k,
                         const double *own, double i_max);

#endif
