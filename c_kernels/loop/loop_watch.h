/* What the loop notes at every sample, whatever is recorded: extremes, trips and pole slips. */
#ifndef LOOP_WATCH_H
#define LOOP_WATCH_H

#include "loop_signals.h"

#define LOOP_MAX_CHANGES 256

/* The extremes of one signal over the samples first <= k < end. */
typedef struct {
    int signal;
    int64_t first, end, seen, low_at, high_at;
    double low, high;
} loop_window;

typedef struct { int64_t sample; uint32_t mode, fault; } loop_change;

typedef struct {
    loop_window *windows;
    int window_count;

    loop_change changes[LOOP_MAX_CHANGES]; /* the earliest changes of mode */
    int change_count;
    uint32_t mode;
    int64_t trips;
    loop_change first_trip;

    double pole; /* the whole number of turns, in rad, nearest to the load angle */
    int64_t slips, first_slip;
} loop_watch;

void loop_watch_sample(loop_watch *watch, const loop_world *world, const loop_view *view,
                       const loop_row *row);

#endif
