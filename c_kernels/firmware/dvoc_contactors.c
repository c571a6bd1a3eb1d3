#include "dvoc_contactors.h"

#include "dvoc_math.h"

/* The square of 1.03 times the peak of the line voltage, over that of |e|. */
#define ABOVE_THE_DIODES 3.18f

void dvoc_contactors_init(dvoc_contactors_state *state)
{
    state->coils = state->followed = state->charging = state->joined = state->energised = 0;
    state->was_wrong = 0;
    state->vdc_before = state->ceiling = 0.0f;
    for (int n = 0; n < DVOC_CONTACTORS; n++) state->disagreed[n] = 0;
}

void dvoc_contactors_set(dvoc_contactors_state *state, dvoc_word which, int on)
{
    const dvoc_word coils = on ? state->coils | which : state->coils & ~which;
    state->followed &= ~(coils ^ state->coils);
    state->coils = coils;
}

uint32_t dvoc_contactors_watch(dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                               dvoc_word closed)
{
    const dvoc_word wrong = (closed ^ state->coils) & limits->fitted;
    uint32_t fault = DVOC_FAULT_NONE;
    if (!wrong && state->followed == limits->fitted && !state->was_wrong) return fault;
    state->followed |= ~wrong & limits->fitted;
    state->was_wrong = wrong;

    for (int n = 0; n < DVOC_CONTACTORS; n++) {
        const dvoc_word bit = 1u << n;
        const dvoc_word moving = closed & bit ? limits->open_samples : limits->close_samples;
        if (!(wrong & bit))
            state->disagreed[n] = 0;
        else if (state->disagreed[n] < (state->followed & bit ? limits->bounce_samples : moving))
            state->disagreed[n] += 1;
        else
            fault = closed & bit ? DVOC_FAULT_CONTACTOR_WELDED : DVOC_FAULT_CONTACTOR_DEAD;
    }
    return fault;
}

static int link_is_charged(dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                           dvoc_real vdc, dvoc_vec e)
{
    if (state->charging % limits->window_samples != 0) return 0;
    const int settled = state->charging > 0 && vdc - state->vdc_before < limits->settled;
    state->vdc_before = vdc;
    return settled && vdc > limits->vdc_min && vdc * vdc > ABOVE_THE_DIODES * dvoc_norm2(e);
}

uint32_t dvoc_contactors_precharge(dvoc_contactors_state *state,
                                   const dvoc_contactors_limits *limits, dvoc_word closed,
                                   dvoc_real vdc, dvoc_vec e)
{
    if (!(limits->fitted & DVOC_SWITCH_DC)) return DVOC_FAULT_NONE;

    if (state->coils & DVOC_SWITCH_DC) {
        if (closed & DVOC_SWITCH_DC) dvoc_contactors_set(state, DVOC_SWITCH_PRECHARGE, 0);
    } else if (!(state->coils & DVOC_SWITCH_PRECHARGE)) {
        /* Each start first proves that none is welded. */
        dvoc_contactors_set(state, DVOC_SWITCH_PRECHARGE, !(closed & limits->fitted));
        state->charging = 0;
    } else if (closed & DVOC_SWITCH_PRECHARGE) {
        if (link_is_charged(state, limits, vdc, e))
            dvoc_contactors_set(state, DVOC_SWITCH_DC, 1);
        else if (++state->charging > limits->precharge_samples)
            return DVOC_FAULT_PRECHARGE_TIMEOUT;
    }
    return DVOC_FAULT_NONE;
}

int dvoc_contactors_ready(const dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                          dvoc_word closed)
{
    const dvoc_word wanted = limits->fitted & DVOC_SWITCH_DC;
    return state->coils == wanted && (closed & limits->fitted) == wanted;
}

dvoc_word dvoc_contactors_coils(dvoc_contactors_state *state, const dvoc_contactors_limits *limits,
                                dvoc_word mode)
{
    if (mode == DVOC_MODE_STOPPED || mode == DVOC_MODE_TRIPPED) {
        dvoc_contactors_set(state, limits->fitted, 0);
        state->joined = 0;
        state->ceiling = 0.0f;
    } else if (mode != DVOC_MODE_SYNCHRONISING) {
        state->energised = 1;
    }
    /* The bench may set a state to running, with no start before it. */
    if (mode == DVOC_MODE_RUNNING)
        dvoc_contactors_set(state, limits->fitted & (DVOC_SWITCH_DC | DVOC_SWITCH_AC), 1);
    return state->coils;
}
