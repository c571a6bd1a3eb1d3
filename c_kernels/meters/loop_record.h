/* Recording: a ring of rows on their way to disk, and an envelope of all that the loop saw. */
#ifndef LOOP_RECORD_H
#define LOOP_RECORD_H

#include "../world/loop_signals.h"

/* The loop writes and one other thread may read. `capacity` is a power of two. */
typedef struct {
    double *rows;
    int columns;
    int64_t capacity, written, read;
} loop_ring;

int64_t loop_ring_room(const loop_ring *ring);
void loop_ring_push(loop_ring *ring, loop_block block, int sample);
int64_t loop_ring_written(const loop_ring *ring);
void loop_ring_release(loop_ring *ring, int64_t read);

/* The least and greatest value of each signal in each run of `per_bin` rows. */
typedef struct {
    double *bins; /* [bin][least, greatest][column] */
    int64_t capacity, count, per_bin, left;
} loop_envelope;

/* Widen low and high to take in `count` samples of a column, from `first` on. */
void loop_widen(loop_column column, int first, int count, double *low, double *high);

void loop_envelope_add(loop_envelope *envelope, loop_block block, int columns);

#endif
