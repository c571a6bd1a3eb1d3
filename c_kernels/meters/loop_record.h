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

/* The least and greatest value of each signal in each run of `per_bin` rows. A bin also ends before
 * each of the samples in `cuts`, so that nothing which an event causes shows before that event.
 */
typedef struct {
    double *bins; /* [bin][least, greatest][column] */
    int64_t capacity, count, per_bin, left;
    const int64_t *cuts; /* those that are still to come, in order */
    int64_t cut_count;
} loop_envelope;

/* Every sample of some columns, within some spans of the run. */
typedef struct {
    const int64_t *spans; /* the first and the end of each that is not yet over, in order */
    int64_t span_count;
    const int *picks;
    int columns;
    float *values; /* [column][capacity], which has room for all the spans */
    double *times;
    int64_t capacity, written;
} loop_close_ups;

/* Widen low and high to take in `count` samples of a column, from `first` on. */
void loop_widen(loop_column column, int first, int count, double *low, double *high);

/* These take in a block that begins at sample k. */
void loop_envelope_add(loop_envelope *envelope, int64_t k, loop_block block, int columns);
void loop_close_ups_add(loop_close_ups *close_ups, int64_t k, loop_block block);

#endif
