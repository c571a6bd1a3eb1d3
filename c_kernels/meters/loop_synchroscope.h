/* A synchroscope: how far apart the two sides of an open switch are.
 *
 * It keeps the voltages of the last two cycles. With v(j) a side's space vector j samples ago, h the
 * nominal angle of a sample, and N the samples of a cycle:
 *
 *   V0 = mean of v(j) exp(j h j) over 0 <= j < N       V1 = the same over N <= j < 2 N
 *   w  = arg(V0 / V1) / N                              its frequency, less the nominal one
 *   V  = V0 exp(j w (N - 1) / 2) / sinc(w N / 2)       its positive sequence at this instant
 *
 * So harmonics, unbalance, ripple and a trapped charge do not count.
 */
#ifndef LOOP_SYNCHROSCOPE_H
#define LOOP_SYNCHROSCOPE_H

#include <stdint.h>

#include "../plant/plant_vec.h"

enum loop_side { LOOP_NEAR, LOOP_FAR, LOOP_SIDES };

typedef struct {
    plant_vec (*ring)[LOOP_SIDES]; /* it has room for two cycles */
    int cycle;
    int64_t count, latest; /* how many samples it has had in a row, and the last of them */
} loop_synchroscope;

typedef struct { plant_vec voltage; double omega_offset; } loop_side_reading; /* in per unit */

/* Take sample k. It may come twice. After a gap, the earlier samples are forgotten. */
void loop_synchroscope_take(loop_synchroscope *self, int64_t k, const plant_vec sides[LOOP_SIDES]);

/* With less than two cycles, N is half of what it has. */
loop_side_reading loop_synchroscope_read(const loop_synchroscope *self, int side, double h);

#endif
