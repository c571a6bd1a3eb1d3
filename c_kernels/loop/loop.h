/* The stepping loop: events, one step of the system, watching and recording, for each sample. */
#ifndef LOOP_H
#define LOOP_H

#include "loop_record.h"
#include "loop_watch.h"

typedef struct {
    loop_world world; /* world.k is the next sample. Below 0 it is a run-in, which nothing sees */
    loop_system system;
    double sample_rate_hz, nominal_hz;

    loop_watch watch;
    loop_envelope envelope;
    loop_ring ring;
    double record_rate_hz;
    int64_t row_count;    /* rows in the whole trace */
    int64_t rows_at_once; /* the most rows that one sample can give */
    int64_t row_sample;   /* the next row lies in this sample, */
    double row_fraction;  /* this far through it */
} loop;

/* Begin at sample `first`, which is 0 or earlier. */
void loop_start(loop *self, int64_t first);

/* Step until world.k is `until`, or the ring is full. Returns a loop_status. */
int loop_run(loop *self, int64_t until);

#endif
