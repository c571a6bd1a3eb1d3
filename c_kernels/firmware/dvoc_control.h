/* The control law: the blocks, wired together. dvoc_step decides which parts run. */
#ifndef DVOC_CONTROL_H
#define DVOC_CONTROL_H

#include "dvoc.h"

/* The filter's state in the stationary frame, without the switching ripple. */
dvoc_lcl dvoc_control_measure(const dvoc_state *state, const dvoc_samples *samples);

/* Move the oscillator on by the measured power. Returns the timed fault, if there is one. */
dvoc_word dvoc_control_form(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x,
                            dvoc_vec s_ref);

/* The inner loops: make the capacitor voltage follow the output's theta and e_offset, and set its
 * duties and rho. Returns a fault if the arithmetic has overflowed.
 */
dvoc_word dvoc_control_regulate(dvoc_state *state, const dvoc_settings *settings,
                                const dvoc_lcl *measured, dvoc_real vdc, dvoc_output *output);

#endif
