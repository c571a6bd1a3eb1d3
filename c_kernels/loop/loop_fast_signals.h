/* From the log of a burst to its signals, by the functions of loop_signals.h.
 *
 * Only the signals that are `wanted`, one bit for each, are worked out. A test compares every
 * signal with the ordinary step's, so it fails if a new one is missing here.
 */
#ifndef LOOP_FAST_SIGNALS_H
#define LOOP_FAST_SIGNALS_H

#include "loop_fast.h"

/* The signals that a loop records or checks in its next `count` samples. */
uint64_t loop_fast_wanted(const loop *self, int count);

/* The least and the greatest square of i, and of e, in each lane of a burst. */
typedef struct { double low[2][LOOP_MAX_LANES], high[2][LOOP_MAX_LANES]; } loop_fast_squares;
void loop_fast_square_sizes(const loop_fast_log *log, int lanes, int count,
                            loop_fast_squares *squares);

/* Whether a loop wants no more of a signal than its extremes, and has already seen both of these.
 * One value can then stand for the whole burst, which saves a square root for each sample.
 */
int loop_fast_has_seen(const loop *self, int signal, double low, double high);

/* The signals that cannot change within a burst. */
uint64_t loop_fast_constant(void);

/* The signals that follow from the log alone, for all lanes at once. */
void loop_fast_show_log(const loop_fast_log *log, double *columns, int cells, uint64_t wanted);

/* The signals that need the case too. `columns` and the log's `lane` begin at its first cell. */
void loop_fast_show_case(const loop_case *one, const loop_fast_log *log, int lane, loop_block block,
                         double *columns, uint64_t wanted);

#endif
