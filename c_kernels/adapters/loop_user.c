#include "loop_user.h"

#include <string.h>

#include "../plant/plant_math.h"

_Static_assert(sizeof(hil_input) == sizeof(dvoc_input), "The two have one layout.");

static dvoc_output user_output(const loop_user *self, const hil_output *answer)
{
    const double angle = isfinite(answer->angle_rad) ? answer->angle_rad : 0;
    return (dvoc_output){
        .duty = {answer->duty[0], answer->duty[1], answer->duty[2]},
        .gates = answer->gates,
        .mode = answer->fault   ? DVOC_MODE_TRIPPED
                : answer->gates ? DVOC_MODE_RUNNING
                                : DVOC_MODE_STOPPED,
        .fault = answer->fault,
        .theta = (uint32_t)(int64_t)(remainder(angle / (2 * PLANT_PI), 1) * 0x1p32),
        .e_offset = answer->e_ref - 1,
        .omega_offset = answer->omega - 1,
        .rho = answer->rho,
        .close = answer->close,
        .commands = self->commands};
}

__attribute__((flatten)) static int user_step(void *context, const dvoc_input *input,
                                              dvoc_output *output)
{
    loop_user *self = context;
    hil_input given;
    hil_output answer = {{0.5f, 0.5f, 0.5f}, 0, 0, NAN, NAN, NAN, NAN, 0};
    memcpy(&given, input, sizeof given);

    self->step(&given, &answer);
    self->undeclared = answer.close & ~self->commands;
    if (self->undeclared) return LOOP_CONTROLLER_FAILED;
    *output = user_output(self, &answer);
    return LOOP_OK;
}

PLANT_HOT static int ported_step(void *context, const dvoc_input *input, dvoc_output *output)
{
    loop_user *self = context;
    const hil_output *answer = &self->ports->output;
    if (!loop_ports_step(self->ports, input)) return LOOP_CONTROLLER_FAILED;
    if (self->ports->has_news) self->reported = user_output(self, answer);
    *output = self->reported;
    output->duty = (dvoc_abc){answer->duty[0], answer->duty[1], answer->duty[2]};
    return LOOP_OK;
}

loop_controller loop_user_controller(loop_user *self)
{
    return (loop_controller){self, self->ports ? ported_step : user_step};
}
