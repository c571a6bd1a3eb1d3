/* Island detection. A grid holds the oscillator's angle, and an island of loads does not, however
 * well they match. So a small sine of a few hertz is added to the frequency. Over each of its
 * periods, with U the phasor of that probe and W that of the oscillator's frequency,
 *
 *   k = j (U - W) / W
 *
 * is the frequency that pulls the angle back, for each unit of that angle, over the probe's own
 * frequency. The period is a whole number of the oscillator's turns, so no harmonic counts. In
 * place of cos x, W has cos x - cos 2x. That is 0 at both ends, where a large ripple would leak in.
 *
 *   held:   Re k > least,   |Im k| < 2 Re k     a grid has answered
 *   free: |Re k| < least,   |Im k| < 2 least    nothing has. Four in a row are an island
 *
 * Any large disturbance gives k = -j, which is neither. The probe is tiny while a grid answers. It
 * grows while none does, so that an island shows through noise. A period in which the voltage was
 * low tells nothing, since a grid with no voltage holds no angle either.
 */
#ifndef DVOC_ISLAND_H
#define DVOC_ISLAND_H

#include "dvoc_protection.h"

typedef struct {
    dvoc_real probe; /* its least amplitude */
    dvoc_real step;  /* the angle by which it turns in a sample, at nominal frequency */
    dvoc_real least;
    dvoc_real e_squared_min;
} dvoc_island_gains;

typedef struct {
    dvoc_word task;       /* to begin a period, to probe, or to judge it */
    dvoc_vec probe, turn; /* its phasor now, and its rotation in a sample */
    dvoc_real size, bend; /* its amplitude, and 2 over that */
    dvoc_real mean;       /* of the frequency, in the period before */
    /* Of this period: the frequency less that mean, U, W, and how far the voltage has dipped. */
    dvoc_real sum, u;
    dvoc_vec w;
    dvoc_real dip;
    dvoc_word doubt, free; /* the periods since a grid answered, and the free ones in a row */
} dvoc_island_state;

void dvoc_island_reset(dvoc_island_state *state);

/* What is to be added to the frequency in this sample. */
dvoc_real dvoc_island_probe(const dvoc_island_state *state);

/* Take the frequency that the oscillator has had with that probe. Returns the fault.
 * `withheld` is not 0 while a limit's own loop turns a grid's answer, so that only silence tells.
 */
uint32_t dvoc_island_step(dvoc_island_state *state, const dvoc_island_gains *gains,
                          dvoc_real omega_offset, dvoc_vec e, dvoc_word withheld);

#endif
