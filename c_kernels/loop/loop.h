/* The stepping loop: events, one step of the system, monitoring and recording, for each sample. */
#ifndef LOOP_H
#define LOOP_H

#include "../meters/loop_peaks.h"
#include "../meters/loop_phasors.h"
#include "../meters/loop_record.h"

#define LOOP_QUEUE 1024
/* At each multiple of this, the grid's angle is taken afresh, so that no rounding gathers in it. */
#define LOOP_REFRESH 1024

/* A live event of this action has the first `target` events of `sequence` play, and no others. */
#define LOOP_PLAY -1

/* A live event of this action offers the loop the queue's `plan`. */
#define LOOP_REPLAN -2

/* Events to take the place of those that are yet to come. The two agree before sample `differs`. */
typedef struct {
    const loop_event *events;
    int64_t event_count, differs;
    loop_twins twins; /* none, unless it switches the network otherwise */
    int taken;        /* it is not, if it comes too late, or the present circuit has no twin */
} loop_plan;

/* Events from another thread. The loop takes each at its next sample, and writes that into it. */
typedef struct {
    loop_event events[LOOP_QUEUE];
    int64_t posted, taken;
    const loop_event *sequence; /* each waits for its own sample. Change it only while none plays */
    int64_t length, played;
    loop_plan *plan;
    /* Every sample, for a scope: the first `tapped` columns of the row, and the rest of `tap_row`.
     * The loop never waits for room in it.
     */
    loop_ring tap;
    double *tap_row;
    int tapped;
} loop_queue;

typedef struct {
    loop_world world; /* world.k is the next sample. Below 0 is a run-in */
    loop_system system;
    double sample_rate_hz;
    double *row;

    const loop_event *events; /* in order of time */
    int64_t event_count, next_event;
    loop_queue *live; /* or NULL */

    loop_monitor monitor;
    loop_phasors *phasors; /* for each inverter of which one-cycle signals are wanted */
    int phasor_count;
    loop_peaks peaks;
    const int *picks; /* the columns of the row that are recorded, or NULL for the first ones */
    double *picked;   /* room for those */
    loop_envelope envelope;
    loop_close_ups close_ups;
    loop_ring ring;
    loop_ring run_in; /* the rows before time 0. It has room for all of them */
    int64_t samples_per_run_in_row; /* or 0 for none */
    double record_rate_hz;
    int64_t samples_per_row; /* 0 unless that is a whole number */
    int64_t row_count;    /* rows in the whole trace */
    int64_t rows_at_once; /* the most rows that one sample can give */
    int64_t row_sample;   /* the next row lies in this sample, or there is none, */
    double row_fraction;  /* this far through it */
} loop;

/* Begin at sample `first`, which is 0 or earlier. */
void loop_start(loop *self, int64_t first);

/* Step until world.k is `until`, or the ring is full. Returns a loop_status. */
int loop_run(loop *self, int64_t until);

/* Monitor and record a block that begins at world.k. */
void loop_observe(loop *self, loop_block block);

/* Put the sample that has just been taken into the queue's tap, if there is one. */
void loop_tap(loop *self);

/* Hand over the events that have been written up to `posted`. Returns how many have been taken. */
int64_t loop_queue_post(loop_queue *queue, int64_t posted);

#endif
