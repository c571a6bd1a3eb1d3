/* A sample in any mode but running: the way from stopped to there. */
#ifndef DVOC_START_UP_H
#define DVOC_START_UP_H

#include "dvoc.h"

/* Whether the gates are on in a mode. */
int dvoc_switching(uint32_t mode);

/* This takes the place of dvoc_control_steer, and moves the supervisor on. `samples` stands
 * for the input's, and `fault` is one that is known already. Returns the filter's state.
 */
dvoc_lcl dvoc_start_up(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
                       const dvoc_samples *samples, uint32_t fault, dvoc_output *output);

#endif
