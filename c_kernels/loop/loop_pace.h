/* Pacing: the ordinary step, once in each period, on absolute deadlines.
 *
 * Step k is due at k periods, and has missed its deadline if it ends after k + 1. After a stall
 * the steps follow each other at once until they have caught up, so none is ever left out.
 */
#ifndef LOOP_PACE_H
#define LOOP_PACE_H

#include "loop.h"

/* Bin n begins at 2^(n / LOOP_BINS_PER_OCTAVE) ns. */
#define LOOP_BINS_PER_OCTAVE 16
#define LOOP_TIME_BINS 640

typedef struct { int64_t counts[LOOP_TIME_BINS], worst_ns, worst_at; } loop_histogram;

typedef struct {
    double period_ns;
    int spin; /* wait busily, rather than sleep */
    int64_t max_missed, max_late_ns;
    int stop; /* another thread may set it */

    int64_t epoch_ns; /* when the first step was due, on the monotonic clock */
    int64_t steps, missed;
    loop_histogram step_time, lateness;
} loop_pace;

/* Take steps until `steps` are done in all. With no loop, they are empty. Returns a loop_status. */
int loop_pace_run(loop_pace *pace, loop *paced, int64_t steps);

#endif
