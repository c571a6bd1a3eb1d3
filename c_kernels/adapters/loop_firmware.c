#include "loop_firmware.h"

void loop_pins_settle(void *pins)
{
    const loop_pins *self = pins;
    for (const loop_latch *latch = self->latches; latch < self->latches + self->count; latch++) {
        const uint32_t ones = *latch->written;
        *latch->written = 0;
        if (latch->action == LATCH_SET) *latch->pins |= ones;
        if (latch->action == LATCH_CLEAR) *latch->pins &= ~ones;
        if (latch->action == LATCH_TOGGLE) *latch->pins ^= ones;
        if (latch->action == LATCH_SET_AND_CLEAR)
            *latch->pins = (*latch->pins & ~(ones >> 16)) | (ones & 0xFFFF);
    }
}

int loop_firmware_advance(void *firmware, double time_s, double step_s)
{
    loop_firmware *self = firmware;
    (void)time_s, (void)step_s;
    for (self->failed = 0; self->failed < self->task_count; self->failed++) {
        loop_task *task = self->tasks + self->failed;
        if (--task->left > 0) continue;
        task->left = task->period;
        if (!self->run(self->processor, &task->call)) return 0;
        if (self->instructions && *self->instructions > task->most_instructions)
            task->most_instructions = *self->instructions;
    }
    return !self->idle || self->idle(self->processor);
}
