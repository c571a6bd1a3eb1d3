/* The fast path: bursts of a lean kernel between events, and the ordinary step where they end. */
#ifndef LOOP_FAST_H
#define LOOP_FAST_H

#include "loop.h"
#include "loop_fast_kernel.h"
#include "loop_sampled.h"

/* `system` is NULL unless each inverter has the built-in firmware, with a whole sample of delay, on
 * an averaged bridge; and the circuit has no devices and no switchgear. It then takes bursts
 * whenever all of its inverters run, no input ramps, and no pole waits to open.
 */
typedef struct {
    loop *loop;
    loop_sampled *system;
    int64_t until;
    const int *groups; /* of its inverters. Only those of one group may share a vector */
    int status;        /* the loop_status with which it stopped short, or LOOP_OK */
    int refusals;      /* how many of its last bursts were left to the ordinary step */
} loop_case;

/* Step each case until its `until`, or until its ring is full. `wide` steps several inverters at
 * once. `room` is any memory of loop_fast_room() bytes.
 */
void loop_fast_run(char *room, loop_case *cases, int count, loop_lanes wide);
int loop_fast_room(void);

/* How many floats fit into this processor's widest vector. */
int loop_most_lanes(void);

#endif
