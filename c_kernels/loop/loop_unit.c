#include "loop_unit.h"

#include "../plant/plant_math.h"
#include "loop_signals.h"

static dvoc_abc single_phases(const double *x)
{
    return (dvoc_abc){(float)x[0], (float)x[1], (float)x[2]};
}

static dvoc_samples take_samples(plant_sensors *sensors, const double *own)
{
    double x[PLANT_CHANNELS];
    for (int n = 0; n < 9; n++) x[n] = own[SIGNAL_E_A + n];
    x[9] = own[SIGNAL_VDC];
    if (sensors) plant_sensors_read(sensors, x);
    return (dvoc_samples){single_phases(&x[0]), single_phases(&x[3]), single_phases(&x[6]),
                          (float)x[9]};
}

/* What another controller gives is checked. A PWM unit would clip the duties just so. */
__attribute__((noinline)) static int ask_controller(const loop_controller *controller,
                                                    dvoc_input input, dvoc_output *output)
{
    const int status = controller->step(controller->self, &input, output);
    if (status != LOOP_OK) return status;
    float *duties[3] = {&output->duty.a, &output->duty.b, &output->duty.c};
    for (int leg = 0; leg < 3; leg++) {
        if (!isfinite(*duties[leg])) return LOOP_CONTROLLER_FAILED;
        *duties[leg] = (float)lesser(greater(*duties[leg], 0), 1);
    }
    const int known = output->mode <= DVOC_MODE_TRIPPED && isfinite(output->omega_offset);
    return known ? LOOP_OK : LOOP_CONTROLLER_FAILED;
}

int loop_unit_sample(loop_unit *self, const loop_world *world, const double *x, double *own,
                     plant_pattern *pattern)
{
    const plant_vec i = vec(x[0], x[1]), e = vec(x[2], x[3]), ig = vec(x[4], x[5]);
    loop_show_filter(own, i, e, ig);
    loop_show_power(own, 1, vec_sub(e, vec(self->ripple.e.re, self->ripple.e.im)), ig);

    const dvoc_input input = {take_samples(self->sensors, own),
                              {(float)own[SIGNAL_P_REF], (float)own[SIGNAL_Q_REF]},
                              self->command};
    dvoc_output output;
    self->command = DVOC_COMMAND_NONE;
    if (self->controller.step) {
        dvoc_output answer;
        const int status = ask_controller(&self->controller, input, &answer);
        if (status != LOOP_OK) return status;
        output = answer;
    } else {
        dvoc_step(&self->firmware, &self->settings, &input, &output);
    }

    const plant_drive drive = {{output.duty.a, output.duty.b, output.duty.c}, output.gates != 0};
    pattern->vdc = own[SIGNAL_VDC];
    plant_bridge_step(&self->bridge, &drive, pattern);
    if (self->bridge.switched)
        dvoc_ripple_step(&self->ripple, &self->ripple_gains, output.duty,
                         output.gates ? (float)pattern->vdc : 0);

    loop_show_frequency(own, 1, world, output.omega_offset);
    loop_show_control(own, 1, output.rho, output.e_offset, drive.duty);
    own[SIGNAL_DELTA_RAD] = loop_angle_follow(&self->angle, world->k, output.theta);
    own[SIGNAL_STATE] = output.mode;
    own[SIGNAL_FAULT] = output.fault;
    return LOOP_OK;
}

void loop_unit_peek(const loop_unit *self, const loop_world *world, const double *x,
                    double fraction, double *own)
{
    const plant_vec i = vec(x[0], x[1]), e = vec(x[2], x[3]), ig = vec(x[4], x[5]);
    const double omega_offset = own[SIGNAL_FREQUENCY_HZ] / world->nominal_hz - 1;
    loop_show_filter(own, i, e, ig);
    if (!self->bridge.switched) loop_show_power(own, 1, e, ig);
    own[SIGNAL_DELTA_RAD] += 2 * PLANT_PI * world->grid.cycles * omega_offset * fraction;
}
