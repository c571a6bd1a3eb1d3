/* DC suppression: a virtual capacitor in series with all of the grid current but its fundamental.
 *
 *   rest         = ig - fundamental                  in the oscillator's frame
 *   fundamental += follow rest
 *   dc          += follow (rest - dc)                in the stationary frame
 *   v           += charge bound(dc) - leak v
 *
 * v is taken off the voltage reference, and settles where no DC flows. The leak gives it a steady
 * state where DC has no path. Any step of the current has a large DC part for a moment, which says
 * nothing of the sensors. So each axis of dc is taken within 0.03, and so is each axis of v.
 *
 * `charge` is complex. It undoes the angle by which the first filter and the loops turn a DC, which
 * would act as a negative resistance in the resonance with a transformer's core.
 */
#ifndef DVOC_DC_SUPPRESSION_H
#define DVOC_DC_SUPPRESSION_H

#include "dvoc_types.h"

typedef struct { dvoc_vec charge; dvoc_real leak, follow; } dvoc_dc_suppression_gains;
typedef struct { dvoc_alpha_beta v, dc; dvoc_dq fundamental; } dvoc_dc_suppression_state;

/* Returns v. It and ig are in the oscillator's frame, whose d axis is `axis`. */
dvoc_vec dvoc_dc_suppression_step(dvoc_dc_suppression_state *state,
                                  const dvoc_dc_suppression_gains *gains, dvoc_vec ig,
                                  dvoc_vec axis);

#endif
