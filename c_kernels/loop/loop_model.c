#include "loop_model.h"

#include <string.h>

#include "../firmware/dvoc_supervisor.h"
#include "../meters/loop_peaks.h"
#include "../plant/plant_forecast.h"
#include "../plant/plant_math.h"

static double sample_angle(const loop_world *world) { return 2 * PLANT_PI * world->grid.cycles; }

static double ramp_at(plant_ramp ramp, double later) { return ramp.value + ramp.slope * later; }

/* The inputs some samples later, if nothing turns meanwhile. */
static plant_inputs inputs_at(const loop_world *world, double later)
{
    const plant_ramp *now = world->schedule.now;
    return (plant_inputs){
        vec(ramp_at(now[LOOP_P_REF], later), ramp_at(now[LOOP_Q_REF], later)),
        ramp_at(now[LOOP_GRID_VOLTAGE], later),
        ramp_at(now[LOOP_GRID_OMEGA_OFFSET], later) +
            now[LOOP_GRID_ANGLE].slope / sample_angle(world),
        plant_grid_tones(&world->grid, world->k, later)};
}

static double lead_at(const loop_world *world, double later)
{
    return world->grid.lead +
           sample_angle(world) * later * inputs_at(world, later / 2).omega_offset;
}

/* Work out what follows from the state, unless that is as good as where it was last time. */
static void update_shown(loop_model *self, const loop_world *world, double later)
{
    double moved = world->schedule.changed || world->grid.tones || self->shown_x[1] == 0;
    for (int n = 0; n < self->model.order; n++) moved += fabs(self->x[n] - self->shown_x[n]);
    if (moved < 1e-7) return;

    const plant_inputs inputs = inputs_at(world, later);
    plant_model_point(&self->model, &inputs, self->x, &self->shown);
    self->shown_axis = vec_unit(self->x[0]);
    for (int n = 0; n < PLANT_MAX_ORDER; n++) self->shown_x[n] = self->x[n];
}

static void show_model(loop_model *self, const loop_world *world, double later, double *row)
{
    const plant_point *point = &self->shown;
    update_shown(self, world, later);
    plant_vec axis = vec_mul(world->grid.axis, self->shown_axis);
    row[SIGNAL_DELTA_RAD] = self->x[0] + world->grid.lead;
    if (later > 0) {
        const double gained = lead_at(world, later) - world->grid.lead;
        row[SIGNAL_DELTA_RAD] += gained;
        axis = vec_mul(axis, vec_unit(gained + sample_angle(world) * later));
    }
    loop_show_filter(row, vec_mul(point->i, axis), vec_mul(point->e, axis),
                     vec_mul(point->ig, axis));
    loop_show_power(row, 1, point->e, point->ig);
    row[SIGNAL_FREQUENCY_HZ] = loop_hertz(world, point->omega_offset);
    row[SIGNAL_RHO] = point->rho;
    row[SIGNAL_E_REF] = self->x[1];
    row[SIGNAL_STATE] = DVOC_MODE_RUNNING;
    row[SIGNAL_GATES] = 1;
}

__attribute__((flatten)) static void model_rates(void *context, double time, const double *x,
                                                 double *rates)
{
    loop_model *self = context;
    const plant_inputs inputs = inputs_at(&self->origin, time);
    const double h = sample_angle(&self->origin);
    plant_model_rates(&self->model, &inputs, x, &self->point, rates);
    for (int n = 0; n < self->model.order; n++) rates[n] *= h;
}

static int continuous_sample(void *context, const loop_world *world, double *row)
{
    loop_model *self = context;
    if (self->started &&
        !plant_solver_at(&self->solver, (double)(world->k - self->origin.k), self->x))
        return LOOP_DIVERGED;
    /* The solver looks ahead, so it must begin again wherever an input turns. */
    if (world->schedule.turned || !self->started) {
        self->x[0] += self->lead - world->grid.lead;
        self->origin = *world;
        self->origin.schedule.now =
            memcpy(self->origin_inputs, world->schedule.now, sizeof self->origin_inputs);
        self->started = 1;
        plant_solver_start(&self->solver, self->x, 1e-3 / sample_angle(world));
    }
    show_model(self, world, 0, row);
    return LOOP_OK;
}

static void continuous_peek(void *context, const loop_world *world, double later, double *row)
{
    /* A copy, so that what is recorded cannot change a bit of the run. */
    loop_model copy = *(loop_model *)context;
    copy.solver.context = &copy;
    plant_solver_at(&copy.solver, (double)(world->k - copy.origin.k) + later, copy.x);
    show_model(&copy, world, later, row);
}

/* The states are in the oscillator's frame, so their change in the last sample is their motion. */
static int visit_model(loop_model *self, const loop_world *world, const double *sampled,
                       const loop_search *search,
                       void (*peek)(void *, const loop_world *, double, double *))
{
    double motion = world->schedule.turned ? INFINITY : 0, row[world->columns];
    for (int n = 0; n < self->model.order; n++) motion += fabs(self->x[n] - self->visited_x[n]);
    memcpy(self->visited_x, self->x, sizeof self->x);
    if (motion < LOOP_SMOOTH) return 1;

    int in_reach = 0;
    for (int n = 0; n < search->count; n++)
        in_reach |= loop_range_in_reach(&search->ranges[n], sampled, 2 * motion);
    for (int look = 1; in_reach && look < PLANT_LOOKS; look++) {
        memcpy(row, sampled, sizeof row);
        peek(self, world, (double)look / PLANT_LOOKS, row);
        search->visit(search->context, world, row);
    }
    return 0;
}

static int continuous_between(void *context, const loop_world *world, const double *row,
                              const loop_search *search)
{
    return visit_model(context, world, row, search, continuous_peek);
}

static void continuous_advance(void *context, loop_world *world)
{
    ((loop_model *)context)->lead = lead_at(world, 1);
}

loop_system loop_model_continuous(loop_model *self)
{
    self->solver.order = self->model.order;
    self->solver.rates = model_rates;
    self->solver.context = self;
    return (loop_system){self, continuous_sample, continuous_peek, continuous_advance, 0,
                         continuous_between, 0, 0};
}

static int oscillator_sample(void *context, const loop_world *world, double *row)
{
    loop_model *self = context;
    const plant_vec s_ref = inputs_at(world, 0).s_ref;

    self->x[0] =
        loop_angle_follow(&self->angle, world->k, self->oscillator.theta) - world->grid.lead;
    show_model(self, world, 0, row);
    dvoc_oscillator_step(&self->oscillator, &self->gains,
                         (dvoc_vec){(float)s_ref.re, (float)s_ref.im},
                         (dvoc_vec){(float)row[SIGNAL_P], (float)row[SIGNAL_Q]}, 0);
    row[SIGNAL_FREQUENCY_HZ] = loop_hertz(world, self->oscillator.omega_offset);
    return LOOP_OK;
}

static void follow_oscillator(loop_model *self, const loop_world *world, double later)
{
    const plant_inputs inputs = inputs_at(world, later / 2);
    const double span = sample_angle(world) * later, e_ref = 1 + (double)self->oscillator.e_offset;
    const double delta = self->x[0] + span * (self->oscillator.omega_offset - inputs.omega_offset);
    plant_model_follow(&self->model, &inputs, self->x, &self->point, delta,
                       e_ref - (1 - later) * (e_ref - self->x[1]), span);
}

static void oscillator_peek(void *context, const loop_world *world, double later, double *row)
{
    loop_model copy = *(loop_model *)context;
    follow_oscillator(&copy, world, later);
    show_model(&copy, world, later, row);
    row[SIGNAL_FREQUENCY_HZ] = loop_hertz(world, copy.oscillator.omega_offset);
}

static int oscillator_between(void *context, const loop_world *world, const double *row,
                              const loop_search *search)
{
    return visit_model(context, world, row, search, oscillator_peek);
}

static void oscillator_advance(void *context, loop_world *world)
{
    follow_oscillator(context, world, 1);
}

loop_system loop_model_sampled(loop_model *self)
{
    return (loop_system){self, oscillator_sample, oscillator_peek, oscillator_advance, 0,
                         oscillator_between, 0, 0};
}
