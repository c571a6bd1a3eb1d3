#include "loop_gates.h"

#include "../firmware/dvoc_supervisor.h"

void loop_gates_start(loop_gates *gates, int64_t k)
{
    gates->commanded_until = gates->resetting_until = k - 1;
    gates->cessation.outside_at = k - 1 - gates->cessation.cease;
    gates->stop_by = INT64_MAX;
}

void loop_gates_command(loop_gates *gates, int64_t k, uint32_t command)
{
    gates->commanded_until = k + gates->grace;
    if (command == DVOC_COMMAND_START) gates->started = 1;
    if (command == DVOC_COMMAND_STOP) {
        if (gates->started) gates->stop_by = k + gates->stop_time;
        gates->started = 0;
    }
    if (command == DVOC_COMMAND_RESET) {
        gates->latched = 0;
        gates->resetting_until = k + gates->grace;
    }
}

static void find_misconduct(loop_gates *gates, int kind, int64_t k)
{
    if (!gates->found[kind]) gates->first[kind] = k;
    gates->found[kind] = 1;
}

/* The gates and the report agree on a trip, so what led up to it just now was a part of it. */
static void forgive_misconduct(loop_gates *gates, int kind, int64_t k)
{
    if (k - gates->first[kind] <= gates->grace) gates->found[kind] = 0;
}

/* The gates may open a little before the voltage has been outside for long enough. */
static void follow_cessation(loop_gates *gates, int64_t k, double e_mag, int ceasing)
{
    loop_cessation *self = &gates->cessation;
    self->outside = e_mag < self->low || e_mag > self->high ? self->outside + 1 : 0;
    if (self->outside >= self->least) self->outside_at = k;
    if (!ceasing) {
        self->ceased = 0;
    } else if (self->ceased) {
        if (k - self->outside_at > self->resume) find_misconduct(gates, LOOP_NOT_RESUMED, k);
    } else if (gates->found[LOOP_OPENED_UNASKED] && k - self->outside_at <= self->cease) {
        forgive_misconduct(gates, LOOP_OPENED_UNASKED, k);
        self->ceased = !gates->found[LOOP_OPENED_UNASKED];
    }
}

static uint32_t true_mode(loop_gates *gates, int64_t k, int on, uint32_t mode, int faulted)
{
    const int was_on = gates->on;
    const int says_on = mode == DVOC_MODE_RUNNING || mode == DVOC_MODE_SOFT_START;
    const int says_tripped = faulted || mode == DVOC_MODE_TRIPPED;
    gates->on = on;

    if (on) {
        if (!was_on && gates->latched) find_misconduct(gates, LOOP_CLOSED_TRIPPED, k);
        if (!was_on && !gates->started) find_misconduct(gates, LOOP_CLOSED_UNASKED, k);
        if (says_tripped || !says_on) find_misconduct(gates, LOOP_STAYED_ON, k);
        if (!gates->started && k >= gates->stop_by) find_misconduct(gates, LOOP_NOT_STOPPED, k);
        gates->latched = 0;
        return says_on ? mode : DVOC_MODE_RUNNING;
    }
    gates->stop_by = INT64_MAX;
    if (says_tripped || !gates->started) forgive_misconduct(gates, LOOP_STAYED_ON, k);
    if (says_tripped) {
        forgive_misconduct(gates, LOOP_OPENED_UNASKED, k);
        if (k > gates->resetting_until) gates->latched = 1;
    } else if (was_on && gates->started && k > gates->commanded_until) {
        find_misconduct(gates, LOOP_OPENED_UNASKED, k);
    }
    if (says_tripped || gates->latched) return DVOC_MODE_TRIPPED;
    return says_on ? DVOC_MODE_STOPPED : mode;
}

uint32_t loop_gates_check(loop_gates *gates, int64_t k, int on, double e_mag, uint32_t mode,
                          int faulted)
{
    mode = true_mode(gates, k, on, mode, faulted);
    if (gates->cessation.high > 0)
        follow_cessation(gates, k, e_mag, !on && gates->started && mode != DVOC_MODE_TRIPPED);
    return mode;
}
