/* This file is compiled apart, because here a dvoc_real is one float. */
#include "lanes_single.h"

#include <string.h>

#define dvoc_stages_judge lanes_single_judge
#include "../firmware/dvoc_stages_judge.c"

enum { WORD = 4 };

static void copy_words(void *to, int to_step, const void *from, int from_step, size_t bytes)
{
    for (int n = 0; n < (int)bytes / WORD; n++)
        memcpy((char *)to + WORD * n * to_step, (const char *)from + WORD * n * from_step, WORD);
}

static uint32_t judge_since(dvoc_stages_state *state, const dvoc_stages_limits *limits,
                            uint32_t judged)
{
    const uint32_t now = state->samples;
    for (uint32_t sample = judged + 1; sample < now && sample <= DVOC_STAGES_BUSY; sample++) {
        state->samples = sample;
        const uint32_t fault = dvoc_stages_judge(state, limits);
        if (fault != DVOC_FAULT_NONE) return fault;
    }
    state->samples = now;
    return dvoc_stages_judge(state, limits);
}

uint32_t lanes_judge_stages(void *state, const void *limits, uint32_t judged, int lane, int lanes)
{
    dvoc_stages_state own_state;
    dvoc_stages_limits own_limits;
    copy_words(&own_state, 1, (char *)state + WORD * lane, lanes, sizeof own_state);
    copy_words(&own_limits, 1, (const char *)limits + WORD * lane, lanes, sizeof own_limits);
    const uint32_t fault = judge_since(&own_state, &own_limits, judged);
    copy_words((char *)state + WORD * lane, lanes, &own_state, 1, sizeof own_state);
    return fault;
}
