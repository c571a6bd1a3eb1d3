#include "lanes_numbers.h"

#include "../firmware/dvoc_stages.h"
#include "lanes.h"
#include "lanes_single.h"

/* The timed trips are decided by plain code, and to take a lane out of its vector is slow. They
 * change nothing but their own state, and a trip undoes the whole burst. So they wait until the
 * cycle or the burst ends, and then catch up.
 */
uint32_t dvoc_stages_judge(dvoc_stages_state *state, const dvoc_stages_limits *limits)
{
    (void)state, (void)limits;
    return DVOC_FAULT_NONE;
}

/* `judged` has the sample of its cycle up to which each lane has been judged. */
static uint32_t lanes_catch_up(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                               lanes_word *judged, int burst_ends)
{
    lanes_mask due = state->samples >= limits->cycle_samples;
    if (burst_ends) due |= *judged < DVOC_STAGES_BUSY;
    if (!dvoc_any(due) || !dvoc_on(limits->cycle_samples)) return DVOC_FAULT_NONE;

    uint32_t fault = DVOC_FAULT_NONE;
    for (int lane = 0; lane < LANES && fault == DVOC_FAULT_NONE; lane++)
        if (due[lane]) fault = lanes_judge_stages(state, limits, (*judged)[lane], lane, LANES);
    *judged = pick_words(due, state->samples, *judged);
    return fault;
}

#include "../loop/loop_fast_kernel.c"

void lanes_describe(void *lanes) { *(loop_lanes *)lanes = loop_fast_lanes(); }
