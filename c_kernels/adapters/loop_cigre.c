#include "loop_cigre.h"

#include <string.h>

static int take_cigre_status(loop_cigre *self, int32_t status)
{
    if (status == CIGRE_MESSAGE && self->instance.message && self->message_count++ == 0)
        strncpy(self->first_message, self->instance.message, LOOP_MESSAGE_SIZE - 1);
    self->failed = status != CIGRE_OK && status != CIGRE_MESSAGE;
    return !self->failed;
}

int loop_cigre_advance(void *model, double time_s, double step_s)
{
    loop_cigre *self = model;
    (void)step_s;
    self->instance.time_s = time_s;
    if (time_s == 0 && !take_cigre_status(self, self->initialize(&self->instance))) return 0;
    return take_cigre_status(self, self->outputs(&self->instance));
}
