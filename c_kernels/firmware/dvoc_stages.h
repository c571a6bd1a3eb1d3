/* Timed trips, as grid codes set them: a level, and how long it may be passed.
 *
 * Once in each nominal cycle it takes the mean square of each line-to-line voltage, and the mean
 * frequency. Under-voltage looks at the lowest line, and over-voltage at the highest. The voltage
 * is that of the terminals, e - z_g ig: while the current is limited, the capacitor's differs from
 * it by several percent. The stages then take one sample each, so that no step is much the longest.
 */
#ifndef DVOC_STAGES_H
#define DVOC_STAGES_H

#include "dvoc_protection.h"

#define DVOC_STAGES 8

/* `fault` says which of the four kinds it is, or 0 for none. `level` is a voltage squared, or
 * omega - 1. The stage trips when the level has been passed for `cycles` in a row.
 */
typedef struct { dvoc_word fault; dvoc_real level; dvoc_word cycles; } dvoc_stage;

typedef struct {
    dvoc_word cycle_samples;
    dvoc_vec z_g;
    dvoc_stage stage[DVOC_STAGES];
} dvoc_stages_limits;

typedef struct {
    dvoc_word samples;
    dvoc_real sums[4]; /* of the three squares, and of omega - 1 */
    dvoc_word measured; /* 1 once a cycle has ended, which gave these: */
    dvoc_real lowest, highest, omega_offset;
    dvoc_word passed[DVOC_STAGES];
} dvoc_stages_state;

void dvoc_stages_reset(dvoc_stages_state *state);

/* Returns the fault, if a stage trips. */
dvoc_word dvoc_stages_step(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                           const dvoc_lcl *x, dvoc_real omega_offset);

#endif
