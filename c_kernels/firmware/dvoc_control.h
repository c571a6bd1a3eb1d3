/* The control law: the blocks, wired together. dvoc_step decides which parts run. */
#ifndef DVOC_CONTROL_H
#define DVOC_CONTROL_H

#include "dvoc.h"

/* Ready the loops to take over a bridge that carries no current. */
void dvoc_control_reset(dvoc_state *state, const dvoc_lcl *x);

/* A whole sample of a running inverter: dvoc_control_steer, and then dvoc_control_regulate.
 * Returns the fault. With one, it sets no duties.
 */
uint32_t dvoc_control_run(dvoc_state *state, const dvoc_settings *settings,
                          const dvoc_samples *samples, dvoc_vec s_ref, dvoc_output *output);

/* The protection and the oscillator, by the parts below. Returns the fault. With none, `x` is the
 * filter's state for the inner loops.
 */
uint32_t dvoc_control_steer(dvoc_state *state, const dvoc_settings *settings,
                            const dvoc_samples *samples, dvoc_vec s_ref, dvoc_lcl *x,
                            dvoc_output *output);

/* Give the output the oscillator as it stands. */
void dvoc_control_begin(const dvoc_state *state, dvoc_output *output);

/* Samples that show a fault enter no state: the oscillator keeps its frequency. */
void dvoc_control_coast(dvoc_state *state, const dvoc_settings *settings);

/* The filter's state in the stationary frame, without the switching ripple. */
dvoc_lcl dvoc_control_measure(const dvoc_state *state, const dvoc_samples *samples);

/* The same, also without the sensors' offsets and the shift that dead time makes. */
dvoc_lcl dvoc_control_sense(const dvoc_state *state, const dvoc_settings *settings,
                            const dvoc_samples *samples);

/* Move the oscillator on by the measured power. Returns the timed fault, if there is one. */
uint32_t dvoc_control_form(dvoc_state *state, const dvoc_settings *settings, const dvoc_lcl *x,
                           dvoc_real vdc, dvoc_vec s_ref, dvoc_output *output);

/* Take a share off the output's voltage reference. */
void dvoc_control_cut(dvoc_output *output, dvoc_real cut);

/* The inner loops: make the capacitor voltage follow the output's theta and e_offset, and set its
 * duties and rho. Returns a fault if the arithmetic has overflowed.
 */
uint32_t dvoc_control_regulate(dvoc_state *state, const dvoc_settings *settings,
                               const dvoc_lcl *measured, dvoc_real vdc, dvoc_output *output);

/* While the current is limited, the voltage loop's anti-windup term is how far the capacitor's
 * voltage lies from its reference. This pulls the oscillator towards that voltage:
 *
 *   frequency_correction = sync_gain Im(anti_windup)
 */
dvoc_real dvoc_control_frequency_correction(dvoc_real sync_gain, dvoc_vec anti_windup);

#endif
