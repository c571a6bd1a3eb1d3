/* A current that stays above the trip level while the gates are on. */
#ifndef LOOP_OVERLOAD_H
#define LOOP_OVERLOAD_H

#include <stdint.h>

typedef struct {
    double level;
    int64_t grace; /* it may take so many samples to trip */
    int64_t gap;   /* a phase current comes to its peak again within so many */
    int found;
    int64_t since, last; /* the samples at which the excess began, and was last seen */
    double peak;         /* of that excess, or 0 before the first */
} loop_overload;

/* Take the three phase currents at sample k. */
void loop_overload_check(loop_overload *overload, int64_t k, const double i[3]);

#endif
