#include "loop_user.h"

#include <string.h>

#include "../plant/plant_math.h"

/* The frequency is smoothed over a third of a cycle. A dead bus turns on as it last did. */
static void measure_rotation(loop_user *self, const float e[3])
{
    const plant_vec v = vec_of_phases((double[3]){e[0], e[1], e[2]});
    const double expected = self->angle + self->h * (1 + self->omega_offset);
    const double size = vec_abs(v);
    const double miss =
        size > 0.02 && size < 1e3 ? remainder(atan2(v.im, v.re) - expected, 2 * PLANT_PI) : 0;
    self->angle = remainder(expected + miss, 2 * PLANT_PI);
    self->omega_offset += miss / 2;
}

static int user_step(void *context, const dvoc_input *input, dvoc_output *output)
{
    loop_user *self = context;
    hil_input given;
    hil_output answer = {{0.5f, 0.5f, 0.5f}, 0, 0, NAN, NAN, NAN, NAN};
    memcpy(&given, input, sizeof given); /* the two have one layout */
    self->step(&given, &answer);

    if (!isfinite(answer.angle_rad + answer.omega)) measure_rotation(self, given.e);
    const double angle = isfinite(answer.angle_rad) ? answer.angle_rad : self->angle;
    *output = (dvoc_output){
        .duty = {answer.duty[0], answer.duty[1], answer.duty[2]},
        .gates = answer.gates,
        .mode = answer.fault   ? DVOC_MODE_TRIPPED
                : answer.gates ? DVOC_MODE_RUNNING
                               : DVOC_MODE_STOPPED,
        .fault = answer.fault,
        .theta = (uint32_t)(int64_t)(remainder(angle / (2 * PLANT_PI), 1) * 0x1p32),
        .e_offset = answer.e_ref - 1,
        .omega_offset = isfinite(answer.omega) ? answer.omega - 1 : (float)self->omega_offset,
        .rho = answer.rho};
    return LOOP_OK;
}

loop_controller loop_user_controller(loop_user *self) { return (loop_controller){self, user_step}; }
