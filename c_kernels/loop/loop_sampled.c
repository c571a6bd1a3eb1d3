#include "loop_sampled.h"

#include "../plant/plant_math.h"
#include "loop_signals.h"

static void view_state(const plant_state *state, loop_view *view)
{
    view->i = vec(state->x[0], state->x[1]);
    view->e = vec(state->x[2], state->x[3]);
    view->ig = vec(state->x[4], state->x[5]);
}

static dvoc_abc single_phases(const double *x)
{
    return (dvoc_abc){(float)x[0], (float)x[1], (float)x[2]};
}

static dvoc_samples take_samples(loop_sampled *self, const loop_view *view)
{
    double x[PLANT_CHANNELS];
    vec_to_phases(view->e, &x[0]);
    vec_to_phases(view->i, &x[3]);
    vec_to_phases(view->ig, &x[6]);
    x[9] = self->circuit.vdc;
    if (self->sensors) plant_sensors_read(self->sensors, x);
    return (dvoc_samples){single_phases(&x[0]), single_phases(&x[3]), single_phases(&x[6]),
                          (float)x[9]};
}

__attribute__((flatten)) static int sampled_sample(void *context, const loop_world *world,
                                                   loop_view *view)
{
    loop_sampled *self = context;
    const plant_ramp *inputs = world->schedule.now;

    view_state(&self->state, view);
    loop_view_power(view, vec_sub(view->e, vec(self->ripple.e.re, self->ripple.e.im)));
    const dvoc_input input = {take_samples(self, view),
                              {(float)inputs[LOOP_P_REF].value, (float)inputs[LOOP_Q_REF].value},
                              world->schedule.command};
    dvoc_output output;
    dvoc_step(&self->firmware, &self->settings, &input, &output);

    const plant_drive drive = {{output.duty.a, output.duty.b, output.duty.c}, output.gates != 0};
    plant_bridge_step(&self->bridge, &drive, &self->pattern);
    if (self->bridge.switched)
        dvoc_ripple_step(&self->ripple, &self->ripple_gains, output.duty,
                         output.gates ? (float)self->circuit.vdc : 0);

    view->omega_offset = output.omega_offset;
    view->rho = output.rho;
    view->e_ref = 1 + (double)output.e_offset;
    view->delta = loop_angle_follow(&self->angle, world->k, output.theta);
    for (int leg = 0; leg < 3; leg++) view->duty[leg] = drive.duty[leg];
    view->mode = output.mode;
    view->fault = output.fault;
    return LOOP_OK;
}

static void sampled_peek(void *context, const loop_world *world, double fraction, loop_view *view)
{
    const loop_sampled *self = context;
    const plant_cubic source = plant_grid_voltage(&world->grid);
    /* Copies, so that what is recorded cannot change a bit of the run. */
    plant_state state = self->state;
    plant_pattern pattern = self->pattern;

    plant_circuit_advance(&self->circuit, &state, &pattern, &source, fraction);
    view_state(&state, view);
    if (!self->bridge.switched) loop_view_power(view, view->e);
    view->delta += 2 * PLANT_PI * world->grid.cycles * view->omega_offset * fraction;
}

static void sampled_advance(void *context, const loop_world *world)
{
    loop_sampled *self = context;
    const plant_cubic source = plant_grid_voltage(&world->grid);
    plant_circuit_advance(&self->circuit, &self->state, &self->pattern, &source, 1);
}

loop_system loop_sampled_system(loop_sampled *self)
{
    return (loop_system){self, sampled_sample, sampled_peek, sampled_advance};
}
