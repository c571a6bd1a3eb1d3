/* Dead-time compensation. tau is the dead time, and 1 the switching period.
 *
 * A leg rises late if its current then flows out, and falls late if it then flows in. At light load
 * the ripple decides that, so the current is predicted for each edge. With d the leg's duty:
 *
 *   ripple  = -swing (sum(max(d_other - d, 0)) / 6 + (1 - d) (d - mean(d_abc)) / 2)
 *   outward = i / width + 2/3 rank - 2 (d - mean(d_abc))
 *   up      = clamp(0.8 + ripple / width + outward, 0, 1)
 *   down    = clamp(0.8 + ripple / width - outward, 0, 1)
 *   duty    = d + tau (up - down)
 *
 * swing = vdc per_l is the current that the DC voltage drives in a period. An edge is only partly
 * late if the current reaches zero within the dead time, which happens over width = tau swing / 2.
 * The current's slope then counts too. It depends on the leg's voltage and on its rank, which is
 * 1, 0 or -1 for the largest, middle and smallest duty. The 0.8 is fitted to the switched plant.
 *
 * i is the mean of the sampled current, turned on by the lead, and the predicted one. The sample
 * alone comes too late. But an error of 1% in a voltage sensor moves the prediction by about a
 * width if l_i is small, and the compensation would then drive a DC at light load.
 *
 * The pulse then has the right width, but comes late. So a sample of the current misses the mean by
 *
 *   late = clarke(swing (d - within) tau (up + down) / 2)
 *
 * `within` would be 0 for a sample between two pulses, and 1 for one in the middle of a pulse.
 */
#ifndef DVOC_DEAD_TIME_H
#define DVOC_DEAD_TIME_H

#include "dvoc_types.h"

typedef struct {
    dvoc_real tau;
    dvoc_real per_l;  /* the switching period in per-unit time, over l_i */
    dvoc_real within; /* the share of the samples that lie in the middle of a pulse */
    dvoc_vec lead;    /* the nominal rotation from the sample to the middle of the duties' time */
} dvoc_dead_time_gains;

/* `late` is to be subtracted from the next sample of the current. */
typedef struct { dvoc_alpha_beta late; } dvoc_dead_time_state;

/* Returns the duties to apply. Both currents are in the stationary frame. The predicted one is
 * for the middle of the time in which those duties act.
 */
dvoc_abc dvoc_dead_time_step(dvoc_dead_time_state *state, const dvoc_dead_time_gains *gains,
                             dvoc_abc duty, dvoc_real vdc, dvoc_vec sampled, dvoc_vec predicted);

#endif
