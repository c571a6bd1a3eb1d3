#include "loop_user.h"

#include <stddef.h>
#include <string.h>

#include "../plant/plant_math.h"
#include "../world/loop_signals.h"

static int user_step(void *context, const dvoc_input *input, dvoc_output *output)
{
    loop_user *self = context;
    hil_input given;
    hil_output answer = {{0.5f, 0.5f, 0.5f}, 0, 0, NAN, NAN, NAN, NAN};
    memcpy(&given, input, offsetof(hil_input, v)); /* so far, the two have one layout */
    for (int phase = 0; phase < 3; phase++) {
        const double sensor_error = given.e[phase] - (*self->shown)[SIGNAL_E_A + phase];
        given.v[phase] = (float)(self->bus[SIGNAL_V_A + phase] + sensor_error);
    }

    if (!self->ports)
        self->step(&given, &answer);
    else if (!loop_ports_step(self->ports, &given, &answer))
        return LOOP_CONTROLLER_FAILED;

    const double angle = isfinite(answer.angle_rad) ? answer.angle_rad : 0;
    *output = (dvoc_output){
        .duty = {answer.duty[0], answer.duty[1], answer.duty[2]},
        .gates = answer.gates,
        .mode = answer.fault   ? DVOC_MODE_TRIPPED
                : answer.gates ? DVOC_MODE_RUNNING
                               : DVOC_MODE_STOPPED,
        .fault = answer.fault,
        .theta = (uint32_t)(int64_t)(remainder(angle / (2 * PLANT_PI), 1) * 0x1p32),
        .e_offset = answer.e_ref - 1,
        .omega_offset = answer.omega - 1,
        .rho = answer.rho};
    return LOOP_OK;
}

loop_controller loop_user_controller(loop_user *self) { return (loop_controller){self, user_step}; }
