/* The fast path: bursts of a lean kernel between events, and the ordinary step where they end. */
#ifndef LOOP_FAST_H
#define LOOP_FAST_H

#include "loop.h"
#include "loop_fast_kernel.h"
#include "loop_sampled.h"

/* `system` is NULL unless it is the built-in firmware, with ideal sensors and a whole sample of
 * delay, on an averaged bridge. It then takes bursts whenever it is a single inverter on a plain
 * line and a clean source: so before a fault and after it, but not while the fault is on.
 */
typedef struct {
    loop *loop;
    loop_sampled *system;
    int64_t until;
    int group;  /* only cases of one group may share a vector: see lanes_numbers.h */
    int status; /* the loop_status with which it stopped short, or LOOP_OK */
} loop_case;

typedef struct {
    loop_fast_log log;
    double columns[LOOP_SIGNALS][LOOP_CELLS];
} loop_fast_scratch;

/* Step each case until its `until`, or until its ring is full. `wide` runs several at once. */
void loop_fast_run(loop_fast_scratch *scratch, loop_case *cases, int count, loop_lanes wide);

/* How many floats fit into this processor's widest vector. */
int loop_most_lanes(void);

#endif
