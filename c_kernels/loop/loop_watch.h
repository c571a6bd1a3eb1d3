/* What the loop notes at every sample, whatever is recorded: windows, trips and pole slips. */
#ifndef LOOP_WATCH_H
#define LOOP_WATCH_H

#include "../plant/plant_circuit.h"
#include "loop_signals.h"

#define LOOP_MAX_CHANGES 256

/* The extremes of one column over the samples first <= k < end, and, in `kept`, all of it. */
typedef struct {
    int column;
    int64_t first, end, low_at, high_at;
    int64_t seen, missing; /* samples, and those of them that were NaN */
    double low, high;
    double *kept; /* or NULL */
} loop_window;

typedef struct { int64_t sample; int unit; uint32_t mode, fault; } loop_change;

typedef struct {
    double mode;
    double pole; /* the whole number of turns, in rad, nearest to the load angle */
    int64_t trips, slips, first_slip;
} loop_unit_watch;

typedef struct {
    loop_window *windows;
    int window_count, unit_count, change_count;
    int islanded; /* at the last sample */
    loop_unit_watch units[PLANT_MAX_BRIDGES];
    loop_change changes[LOOP_MAX_CHANGES]; /* the earliest changes of mode */
} loop_watch;

/* For a block that begins at sample k. */
void loop_watch_windows(loop_watch *watch, int64_t k, loop_block block);

/* Changes of mode, and pole slips. */
void loop_watch_sample(loop_watch *watch, const loop_world *world, const double *row);

#endif
