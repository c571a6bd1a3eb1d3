/* What the windows of a burst see between its samples, as loop_between.c has it for a smooth one. */
#ifndef LOOP_FAST_HALFWAY_H
#define LOOP_FAST_HALFWAY_H

#include "loop_fast.h"

/* For each lane: the squares of its largest motion, and of the extremes of |i| and |e| halfway. */
typedef struct {
    double motion[LOOP_MAX_LANES], low[2][LOOP_MAX_LANES], high[2][LOOP_MAX_LANES];
} loop_fast_halfway;

/* Whether some window of a case looks between the samples of a burst. */
int loop_fast_looks_between(const loop *self, int count);

/* The log must also have the state with which the burst ended. */
void loop_fast_survey(const loop_fast_log *log, loop_case *const *group, int members, int lanes,
                      int count, loop_fast_halfway *found);

/* Widen the windows of one case. */
void loop_fast_widen_halfway(const loop_case *one, const loop_fast_log *log, int lane, int lanes,
                             int count, const loop_fast_halfway *found);

#endif
