#include "loop_schedule.h"

void loop_schedule_apply(loop_schedule *schedule, const loop_event *event)
{
    if (event->input == LOOP_COMMAND) {
        schedule->command = (uint32_t)event->value;
        return;
    }
    plant_ramp *input = &schedule->now[event->input];
    if (event->ramp_samples > 0)
        input->slope = (event->value - input->value) / (double)event->ramp_samples;
    else
        *input = (plant_ramp){event->value, 0};
    schedule->target[event->input] = event->value;
    schedule->ramp_left[event->input] = event->ramp_samples;
    schedule->ramping |= event->ramp_samples > 0;
    schedule->jumped |= event->input == LOOP_GRID_ANGLE && event->ramp_samples == 0;
    schedule->changed = schedule->turned = 1;
}

static void follow_ramps(loop_schedule *schedule)
{
    schedule->ramping = 0;
    for (int n = 0; n < LOOP_INPUTS; n++) {
        if (schedule->ramp_left[n] == 0) continue;
        plant_ramp *input = &schedule->now[n];
        const int64_t left = --schedule->ramp_left[n];
        input->value = schedule->target[n] - input->slope * (double)left;
        if (left == 0) input->slope = 0;
        schedule->turned |= left == 0;
        schedule->ramping |= left > 0;
    }
}

void loop_schedule_step(loop_schedule *schedule, int64_t k)
{
    schedule->command = 0;
    schedule->jumped = schedule->turned = 0;
    schedule->changed = schedule->ramping;
    if (schedule->ramping) follow_ramps(schedule);
    while (schedule->next_event < schedule->event_count &&
           schedule->events[schedule->next_event].sample <= k)
        loop_schedule_apply(schedule, &schedule->events[schedule->next_event++]);
}
