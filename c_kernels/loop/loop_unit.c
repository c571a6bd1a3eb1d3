#include "loop_unit.h"

#include "../plant/plant_math.h"
#include "../world/loop_signals.h"

static dvoc_abc single_phases(const double *x)
{
    return (dvoc_abc){(float)x[0], (float)x[1], (float)x[2]};
}

__attribute__((noinline)) static void add_sensed(const loop_unit *self, const double *own,
                                                 dvoc_input *input)
{
    const dvoc_abc e = input->samples.e;
    const double *bus = self->v_ac.phases, *true_e = &own[SIGNAL_E_A];
    const double with_errors[3] = {bus[0] + (e.a - true_e[0]), bus[1] + (e.b - true_e[1]),
                                   bus[2] + (e.c - true_e[2])};
    input->v_ac = single_phases(with_errors);
    input->v_far = single_phases(self->v_far.phases);
    input->v_near = single_phases(self->v_near.phases);
}

static dvoc_input take_input(const loop_unit *self, const double *own)
{
    double x[PLANT_CHANNELS];
    for (int n = 0; n < 9; n++) x[n] = own[SIGNAL_E_A + n];
    x[9] = own[SIGNAL_VDC];
    x[10] = own[SIGNAL_P_REF];
    x[11] = own[SIGNAL_Q_REF];
    if (self->sensors) plant_sensors_read(self->sensors, x);
    const dvoc_samples samples = {single_phases(&x[0]), single_phases(&x[3]), single_phases(&x[6]),
                                  (float)x[9]};
    dvoc_input input = {.samples = samples,
                        .s_ref = {(float)x[10], (float)x[11]},
                        .command = self->command,
                        .idc = (float)self->idc,
                        .closed = self->contacts};
    if (self->senses) add_sensed(self, own, &input);
    return input;
}

/* What another controller gives is checked. A PWM unit would clip the duties just so. */
__attribute__((noinline)) static int ask_controller(loop_unit *self, int64_t k, dvoc_input input,
                                                    dvoc_output *output)
{
    const int status = self->controller.step(self->controller.self, &input, output);
    if (status != LOOP_OK) return status;
    float *duties[3] = {&output->duty.a, &output->duty.b, &output->duty.c};
    double low = 1, high = 0;
    for (int leg = 0; leg < 3; leg++) {
        if (!isfinite(*duties[leg])) return LOOP_CONTROLLER_FAILED;
        low = lesser(low, *duties[leg]);
        high = greater(high, *duties[leg]);
        *duties[leg] = (float)lesser(greater(*duties[leg], 0), 1);
    }
    if ((low < 0 || high > 1) && output->gates && k >= 0) {
        loop_clamped *clamped = &self->clamped;
        const int first = clamped->samples++ == 0;
        clamped->low = first ? low : lesser(clamped->low, low);
        clamped->high = first ? high : greater(clamped->high, high);
    }
    return output->mode <= DVOC_MODE_TRIPPED ? LOOP_OK : LOOP_CONTROLLER_FAILED;
}

/* A controller need not report its angle or its frequency. An angle that stands still, and a
 * frequency that is not above zero, are fields that it has left alone. So is an offset of exactly 0
 * beside such an angle, as a frame of the link has it.
 */
static void show_report(loop_unit *self, const loop_world *world, const dvoc_output *output,
                        double *own)
{
    const int no_angle = self->controller.step && output->theta == self->last_theta;
    const int no_frequency = !(output->omega_offset > -1 && output->omega_offset < 100) ||
                             (no_angle && output->omega_offset == 0);
    self->last_theta = output->theta;
    own[SIGNAL_REPORTED_DELTA_RAD] =
        no_angle ? NAN : loop_angle_follow(&self->angle, world->k, output->theta);
    own[SIGNAL_REPORTED_FREQUENCY_HZ] =
        no_frequency ? NAN : loop_hertz(world, output->omega_offset);
    own[SIGNAL_STATE] = self->mode = output->mode;
    own[SIGNAL_FAULT] = output->fault;
}

int loop_unit_part(const loop_unit *self, int64_t k)
{
    return self->parts > 1 ? (int)((k % self->parts + self->parts) % self->parts) : 0;
}

int loop_unit_sample(loop_unit *self, const loop_world *world, const plant_filter *x,
                     double *own, plant_pattern *pattern)
{
    const plant_vec i = x->i, e = x->e, ig = x->ig;
    loop_show_filter(own, i, e, ig);
    const plant_filter *mean = (const plant_filter *)self->means.of;
    if (self->means.count)
        loop_show_power(own, 1, mean->e, mean->ig);
    else
        loop_show_power(own, 1, vec_sub(e, vec(self->ripple.e.re, self->ripple.e.im)), ig);

    const int part = loop_unit_part(self, world->k);
    pattern->vdc = own[SIGNAL_VDC];
    if (part) {
        plant_pattern_part(self->whole, part, self->parts, pattern);
        own[SIGNAL_STATE] = self->mode;
        return LOOP_OK;
    }
    const dvoc_input input = take_input(self, own);
    dvoc_output output;
    self->command = DVOC_COMMAND_NONE;
    if (self->controller.step) {
        dvoc_output answer;
        const int status = ask_controller(self, world->k, input, &answer);
        if (status != LOOP_OK) return status;
        output = answer;
    } else {
        dvoc_step(&self->firmware, &self->settings, &input, &output);
    }

    const plant_drive drive = {{output.duty.a, output.duty.b, output.duty.c}, output.gates != 0};
    plant_pattern *whole = self->parts > 1 ? self->whole : pattern;
    whole->vdc = pattern->vdc;
    plant_bridge_step(&self->bridge, &drive, x, whole);
    if (self->parts > 1) plant_pattern_part(whole, 0, self->parts, pattern);
    if (self->bridge.switched && !self->means.count)
        dvoc_ripple_step(&self->ripple, &self->ripple_gains, output.duty,
                         output.gates ? (float)pattern->vdc : 0);

    loop_show_control(own, 1, output.rho, output.e_offset, drive.duty);
    own[SIGNAL_GATES] = self->gates = drive.gates;
    self->close = output.close;
    show_report(self, world, &output, own);
    return LOOP_OK;
}

void loop_unit_oscillate(loop_unit *self, const loop_world *world, double *own)
{
    const plant_point *now = &self->reduced->now;
    dvoc_oscillator_state *state = &self->firmware.oscillator;
    dvoc_output output = {.theta = state->theta, .mode = DVOC_MODE_RUNNING};
    loop_show_filter(own, now->i, now->e, now->ig);
    loop_show_power(own, 1, now->e, now->ig);
    own[SIGNAL_RHO] = now->rho;
    own[SIGNAL_E_REF] = 1 + (double)state->e_offset;
    own[SIGNAL_GATES] = self->gates = 1;
    dvoc_oscillator_step(state, &self->settings.oscillator,
                         (dvoc_vec){(float)own[SIGNAL_P_REF], (float)own[SIGNAL_Q_REF]},
                         (dvoc_vec){(float)own[SIGNAL_P], (float)own[SIGNAL_Q]}, 0);
    output.omega_offset = state->omega_offset;
    show_report(self, world, &output, own);
}

/* A reduced model's vector moves in a straight line, in a frame that turns with the source. */
static plant_vec turning_towards(plant_vec from, plant_vec to, double fraction, double speed)
{
    const plant_vec way = vec_sub(vec_mul(to, vec_unit(-speed)), from);
    return vec_mul(vec_add_scaled(from, fraction, way), vec_unit(fraction * speed));
}

void loop_unit_peek(const loop_unit *self, const loop_world *world, const plant_filter *x,
                    double fraction, double *own)
{
    plant_vec i = x->i, e = x->e, ig = x->ig;
    const double omega_offset = own[SIGNAL_REPORTED_FREQUENCY_HZ] / world->nominal_hz - 1;
    if (self->reduced) {
        const plant_point *now = &self->reduced->now, *next = &self->reduced->next;
        i = turning_towards(now->i, next->i, fraction, world->grid.speed);
        e = turning_towards(now->e, next->e, fraction, world->grid.speed);
    }
    loop_show_filter(own, i, e, ig);
    if (!self->bridge.switched && !self->means.count) loop_show_power(own, 1, e, ig);
    if (isfinite(omega_offset))
        own[SIGNAL_REPORTED_DELTA_RAD] +=
            2 * PLANT_PI * world->grid.cycles * omega_offset * fraction;
}
