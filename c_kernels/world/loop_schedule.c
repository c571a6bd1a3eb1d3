#include "loop_schedule.h"

void loop_schedule_set(loop_schedule *schedule, const loop_event *event)
{
    plant_ramp *input = &schedule->now[event->target];
    if (event->ramp_samples > 0)
        input->slope = (event->value - input->value) / (double)event->ramp_samples;
    else
        *input = (plant_ramp){event->value, 0};
    schedule->goals[event->target] = (loop_goal){event->value, event->ramp_samples};
    schedule->ramping |= event->ramp_samples > 0;
    schedule->changed = schedule->turned = 1;
}

void loop_schedule_step(loop_schedule *schedule)
{
    schedule->turned = 0;
    schedule->changed = schedule->ramping;
    if (!schedule->ramping) return;

    schedule->ramping = 0;
    for (int n = 0; n < schedule->input_count; n++) {
        if (schedule->goals[n].left == 0) continue;
        plant_ramp *input = &schedule->now[n];
        const int64_t left = --schedule->goals[n].left;
        input->value = schedule->goals[n].value - input->slope * (double)left;
        if (left == 0) input->slope = 0;
        schedule->turned |= left == 0;
        schedule->ramping |= left > 0;
    }
}
