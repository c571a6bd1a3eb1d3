/* The way from a vector back to the firmware's plain code, for one lane. */
#ifndef LANES_SINGLE_H
#define LANES_SINGLE_H

#include <stdint.h>

/* dvoc_stages_judge for each sample after `judged`, in one of the `lanes` of a wide state. */
uint32_t lanes_judge_stages(void *state, const void *limits, uint32_t judged, int lane, int lanes);

#endif
