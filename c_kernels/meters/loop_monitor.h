/* What the loop notes at every sample, whatever is recorded: windows, and each inverter. */
#ifndef LOOP_MONITOR_H
#define LOOP_MONITOR_H

#include "loop_arc.h"
#include "loop_claims.h"
#include "loop_gates.h"
#include "loop_overload.h"
#include "loop_slips.h"

#define LOOP_STILL_SIGNALS 4

/* The extremes of one column over the samples first <= k < end, and, in `kept`, all of it. */
typedef struct {
    int column;
    int64_t first, end, low_at, high_at;
    int64_t seen, missing; /* samples, and those of them that were NaN */
    double low, high;
    double *kept; /* or NULL */
    int between;  /* the extremes include those between samples */
    double turning; /* see loop_range */
} loop_window;

typedef struct { int64_t sample; int unit; uint32_t mode, fault; } loop_change;

/* Slips are counted from the terminals, and from the angle that the controller reports. */
enum loop_witness { LOOP_TERMINALS, LOOP_REPORT, LOOP_WITNESSES };

typedef struct {
    double mode, i_max;
    double shift; /* the angle by which transformers put its bus ahead of the source */
    loop_change run_in_trip; /* the first before time 0, if its mode is that of a trip */
    loop_gates gates;
    loop_meter meter;
    loop_claims claims;
    loop_overload overload;
    loop_arc arc;
    loop_slips slips[LOOP_WITNESSES];
    int held_against[LOOP_WITNESSES]; /* what they were last counted against: see loop_monitor.c */
    int islands[LOOP_WITNESSES];      /* where they then were */
    int was_off;                      /* the gates, at some time in this cycle */
    double still[2][LOOP_STILL_SIGNALS]; /* see loop_peaks.h: the least and the greatest */
    loop_cycle *cycles; /* a ring of the latest ones */
    int64_t cycle_capacity, cycle_count;
} loop_unit_monitor;

typedef struct {
    loop_window *windows;
    int window_count, unit_count, change_count, change_capacity;
    /* A model has no gates, and its oscillator is a part of it: the row's angle, frequency and
     * state are then true as they stand.
     */
    int of_a_model;
    int64_t first; /* the first sample */
    loop_unit_monitor *units;
    loop_change *changes; /* the earliest changes of mode */
} loop_monitor;

/* Whether it takes in any of `count` samples from k on. */
int loop_window_is_open(const loop_window *window, int64_t k, int count);

/* Take a value at sample k into the extremes. */
void loop_window_widen(loop_window *window, int64_t k, double x);

/* For a block that begins at sample k. */
void loop_monitor_windows(loop_monitor *monitor, int64_t k, loop_block block);

/* Check the gates and the terminals, and put the state, frequency and angle that they show into the
 * row.
 */
void loop_monitor_sample(loop_monitor *monitor, const loop_world *world, double *row);

/* Give an inverter's meter the sample that it needs next. The grid's angle is then `lead`. */
void loop_monitor_terminals(loop_monitor *monitor, const loop_world *world, int unit,
                            const double *own, double lead);

#endif
