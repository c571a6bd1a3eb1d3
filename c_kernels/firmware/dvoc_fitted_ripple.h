/* The switching ripple in the samples of a damped filter, or with two samples in a period.
 *
 * It takes the place of dvoc_ripple_step, whose formula knows only an undamped filter and one
 * sample. For each of i, e and ig, with x = d - 1/2 for a leg's duty d at the next sample, and dx
 * for its change in a sample:
 *
 *   steady = (1/4 - x^2) (k1 x + k3 x^3 + s (k0 + k2 x^2))
 *   ripple = vdc (steady + slope (1/4 - 3 x (x + 1)) dx), less its mean over the legs
 *
 * s is 1 for a sample between two pulses, and -1 for one in the middle of a pulse. With two samples
 * in a period, the first sample after dvoc_init must lie between two pulses, and none may be left
 * out. The gains are fitted to the filter's response at the harmonics of the carrier.
 */
#ifndef DVOC_FITTED_RIPPLE_H
#define DVOC_FITTED_RIPPLE_H

#include "dvoc_protection.h"

typedef struct { dvoc_real k0, k1, k2, k3, slope; } dvoc_ripple_fit;

typedef struct {
    dvoc_word on, alternates; /* the second is 1 with two samples in a period */
    dvoc_ripple_fit fits[3];  /* of i, e and ig */
    dvoc_real newest;         /* the weight of the newest duty, against the one before */
} dvoc_fitted_ripple_gains;

typedef struct {
    dvoc_real next[3][3]; /* in each phase of the next samples of i, e and ig */
    dvoc_real before[3];  /* the last duties, less 1/2 */
    dvoc_word in_pulse;   /* 1 if the next sample is in the middle of a pulse */
    dvoc_abc pulses; /* the real ones of this sample, before the dead time is made up for */
} dvoc_fitted_ripple_state;

void dvoc_fitted_ripple_init(dvoc_fitted_ripple_state *state);

dvoc_samples dvoc_fitted_ripple_remove(const dvoc_fitted_ripple_state *state,
                                       const dvoc_samples *samples);

/* Call it at every sample. With the gates off, vdc is 0. */
void dvoc_fitted_ripple_step(dvoc_fitted_ripple_state *state, const dvoc_fitted_ripple_gains *gains,
                             dvoc_abc duty, dvoc_real vdc);

#endif
