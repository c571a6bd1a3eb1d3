/* The pulse-by-pulse current limit. Time is counted in samples.
 *
 * When the current of any leg passes the limit, all six switches of that bridge open at once. They
 * follow the duties again from the start of the next switching period.
 */
#ifndef PLANT_LIMIT_H
#define PLANT_LIMIT_H

#include "plant_bridge.h"
#include "plant_circuit.h"

typedef struct {
    double current; /* 0: no limit */
    double ripple;  /* the most that the ripple adds to the current, over the DC voltage */
    double period, period_start; /* one of the periods in this sample, or before it */
    double open_until; /* from the start of this sample */
    double share;      /* of this sample, for which the limit holds the switches open */
} plant_limit;

/* Below this, the current at both ends of a sample shows that the limit does not act in it. */
double plant_limit_safe_current(const plant_limit *limit, double vdc);

/* Move on to the next sample, before the bridge does. It is `part` of the bridge's own sample. */
void plant_limit_next(plant_limit *limit, const plant_bridge *bridge, int part, int parts);

/* Go through the sample, and cut each pattern where its limit acts. Returns 1 if any does. */
int plant_limit_cut(plant_limit *limits, const plant_circuit *circuit, const double *x,
                    plant_pattern *patterns, const plant_cubic *source);

#endif
