#include "loop_cigre.h"

#include <string.h>

static int call_cigre(loop_cigre *self, int which)
{
    loop_cigre_call *call = &self->calls[which];
    if (!call->function) return 1;
    const int32_t status = call->function(&self->instance);
    call->calls++;
    call->failed = status != CIGRE_OK && status != CIGRE_MESSAGE;
    if (call->failed) return 0;

    /* While they are set up, models also leave messages without saying so. */
    const int setting_up = which < LOOP_CIGRE_INITIALIZE;
    const char *message = self->instance.message;
    if ((status == CIGRE_MESSAGE || setting_up) && message && call->message_count++ == 0)
        strncpy(call->first_message, message, LOOP_MESSAGE_SIZE - 1);
    if (setting_up) self->instance.message = NULL;
    return 1;
}

int loop_cigre_advance(void *model, double time_s, double step_s)
{
    loop_cigre *self = model;
    (void)step_s;
    self->instance.time_s = time_s;
    for (int which = 0; time_s == 0 && which < LOOP_CIGRE_OUTPUTS; which++)
        if (!call_cigre(self, which)) return 0;
    return call_cigre(self, LOOP_CIGRE_OUTPUTS);
}
