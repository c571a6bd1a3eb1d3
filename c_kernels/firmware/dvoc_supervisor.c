#include "dvoc_supervisor.h"

static void enter(dvoc_supervisor_state *state, dvoc_word mode)
{
    state->mode = mode;
    state->elapsed = 0;
    state->held = 0;
}

void dvoc_supervisor_trip(dvoc_supervisor_state *state, dvoc_word fault)
{
    if (state->mode == DVOC_MODE_TRIPPED) return;
    state->fault = fault;
    enter(state, DVOC_MODE_TRIPPED);
}

int dvoc_supervisor_match(dvoc_supervisor_state *state, const dvoc_supervisor_times *times,
                          dvoc_word bus)
{
    if (bus != state->bus) state->held = 0;
    state->bus = bus;
    state->held += 1;
    state->elapsed += 1;
    if (bus == DVOC_BUS_BARRED) state->elapsed = 0;

    const int fit = bus == DVOC_BUS_MATCHED || bus == DVOC_BUS_DEAD;
    if (fit && state->held >= times->hold_samples) return 1;
    if (state->elapsed >= times->timeout_samples)
        dvoc_supervisor_trip(state, DVOC_FAULT_SYNC_TIMEOUT);
    return 0;
}

void dvoc_supervisor_join(dvoc_supervisor_state *state)
{
    enter(state, state->bus == DVOC_BUS_DEAD ? DVOC_MODE_SOFT_START : DVOC_MODE_RUNNING);
}

void dvoc_supervisor_step(dvoc_supervisor_state *state, const dvoc_supervisor_times *times,
                          dvoc_word command, dvoc_word fault, dvoc_word bus)
{
    if (fault != DVOC_FAULT_NONE) {
        dvoc_supervisor_trip(state, fault);
    } else if (state->mode == DVOC_MODE_TRIPPED) {
        if (command == DVOC_COMMAND_RESET) {
            state->fault = DVOC_FAULT_NONE;
            enter(state, DVOC_MODE_STOPPED);
        }
    } else if (command == DVOC_COMMAND_STOP) {
        enter(state, DVOC_MODE_STOPPED);
    } else if (state->mode == DVOC_MODE_STOPPED) {
        if (command == DVOC_COMMAND_START) enter(state, DVOC_MODE_SYNCHRONISING);
    } else if (state->mode == DVOC_MODE_SYNCHRONISING) {
        if (dvoc_supervisor_match(state, times, bus)) dvoc_supervisor_join(state);
    } else if (state->mode == DVOC_MODE_SOFT_START) {
        state->elapsed += 1;
        if (state->elapsed >= times->ramp_samples) enter(state, DVOC_MODE_RUNNING);
    }
}
