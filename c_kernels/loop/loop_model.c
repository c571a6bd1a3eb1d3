#include "loop_model.h"

#include <string.h>

#include "../firmware/dvoc_supervisor.h"
#include "../meters/loop_peaks.h"
#include "../plant/plant_forecast.h"
#include "../plant/plant_math.h"

#define AS_GOOD_AS_STILL 1e-7
#define SAME_FOR_THE_NETWORK 1e-5 /* a third of the solver's tolerance */

static double sample_angle(const loop_world *world) { return 2 * PLANT_PI * world->grid.cycles; }

static double ramp_at(plant_ramp ramp, double later) { return ramp.value + ramp.slope * later; }

static double frame_offset(const loop_world *world, double later)
{
    const plant_ramp *now = world->schedule.now;
    const double offset = ramp_at(now[LOOP_GRID_OMEGA_OFFSET], later);
    return now[LOOP_GRID_ANGLE].slope ? offset + now[LOOP_GRID_ANGLE].slope / sample_angle(world)
                                      : offset;
}

/* The inputs some samples later, if nothing turns meanwhile. */
static plant_inputs inputs_at(const loop_world *world, double later)
{
    const plant_ramp *now = world->schedule.now;
    plant_vec source = vec(ramp_at(now[LOOP_GRID_VOLTAGE], later), 0);
    if (world->grid.tones) source = vec_add(source, plant_grid_tones(&world->grid, world->k, later));
    return (plant_inputs){source, frame_offset(world, later), later, now + LOOP_P_REF,
                          LOOP_UNIT_INPUTS};
}

static double lead_at(const loop_world *world, double later)
{
    return world->grid.lead + sample_angle(world) * later * frame_offset(world, later / 2);
}

static double vec_apart(plant_vec x, plant_vec y) { return fabs(x.re - y.re) + fabs(x.im - y.im); }

/* Returns how far the probes have moved since the last sample. */
static double show_network(loop_model *self, const loop_model_state *state, plant_vec axis,
                           int is_sample, double *row)
{
    double motion = 0;
    for (loop_model_probe *probe = self->probes; probe < self->probes + self->probe_count; probe++) {
        plant_vec v = state->z[probe->node], i = vec(0, 0);
        if (!self->has_network) {
            const plant_vec z = self->fleet.models->z, ig = state->points->ig;
            const plant_vec across = vec_sub(state->points->e, vec_add_scaled(v, z.re, ig));
            v = vec_add_scaled(vec_add_scaled(v, self->line.re, ig), self->line.im / z.im, across);
        }
        for (int n = probe->first; n < probe->end; n++)
            i = vec_add(i, vec_mul(self->terms[n].weight, state->z[self->terms[n].unknown]));
        motion = greater(motion, vec_apart(v, probe->v) + vec_apart(i, probe->i));
        if (is_sample) probe->v = v, probe->i = i;

        double *own = row + probe->column;
        if (probe->first == probe->end) {
            own[0] = vec_abs(v);
            loop_show_phases(own + 1, 1, vec_mul(v, axis));
        } else {
            loop_show_phases(own, 1, vec_mul(i, axis));
            *(plant_vec *)(own + 3) = vec_mul(v, vec_conj(i));
        }
    }
    return motion;
}

/* Write a state into the row. Returns a loop_status. */
static int show_models(loop_model *self, const loop_world *world, const loop_model_state *state,
                       double later, double *row)
{
    const double lead = later > 0 ? lead_at(world, later) : world->grid.lead;
    plant_vec axis = world->grid.axis;
    double sum = 0;
    if (later > 0)
        axis = vec_mul(axis, vec_unit(lead - world->grid.lead + sample_angle(world) * later));
    for (int n = 0; n < self->fleet.count; n++) {
        const plant_point *point = &state->points[n];
        const double *x = state->x + n * self->fleet.size;
        double *own = row + loop_unit_offset(n);
        loop_show_filter(own, vec_mul(point->i, axis), vec_mul(point->e, axis),
                         vec_mul(point->ig, axis));
        loop_show_power(own, 1, point->e, point->ig);
        own[SIGNAL_DELTA_RAD] = x[0] + lead;
        own[SIGNAL_FREQUENCY_HZ] = loop_hertz(world, point->omega_offset);
        own[SIGNAL_RHO] = point->rho;
        own[SIGNAL_E_REF] = x[1];
        own[SIGNAL_STATE] = DVOC_MODE_RUNNING;
        own[SIGNAL_GATES] = 1;
        sum += own[SIGNAL_E_MAG] + own[SIGNAL_I_MAG];
    }
    if (self->shows_source)
        loop_show_phases(&row[SIGNAL_VS_A], 1, vec_mul(inputs_at(world, later).source, axis));
    const double motion = show_network(self, state, axis, later == 0, row);
    if (later == 0) self->motion = greater(self->motion, motion);
    return sum < 1e6 && !self->failed ? LOOP_OK : LOOP_DIVERGED;
}

static void work_out_point(loop_model *self, const plant_inputs *inputs, const double *x, int unit,
                           plant_vec axis, plant_point *point)
{
    plant_model_point(&self->fleet.models[unit], self->fleet.order, plant_fleet_s_ref(inputs, unit),
                      x, axis, point);
}

/* The network's voltages follow from the inverters', unless it is algebra and they are in x. */
static void work_out_network(loop_model *self, const plant_inputs *inputs, loop_model_state *state)
{
    plant_fleet *fleet = &self->fleet;
    if (fleet->order == 2)
        memcpy(state->z, plant_fleet_unknowns(fleet, state->x),
               (size_t)fleet->network->sparsity.size * sizeof *state->z);
    else
        plant_fleet_fit(fleet, inputs, state->x, state->points, state->z, 0);
}

/* Make the state fit its inputs and its topology. */
static void fit_state(loop_model *self, const plant_inputs *inputs, int with_impulses)
{
    plant_fleet *fleet = &self->fleet;
    loop_model_state *now = &self->now;
    plant_vec *z = plant_fleet_unknowns(fleet, now->x);
    const int size = fleet->network->sparsity.size;
    if (fleet->order == 2) {
        self->failed |= !plant_follow_settle(fleet, &self->follower, inputs, now->x, now->points);
        work_out_network(self, inputs, now);
        return;
    }
    for (int n = 0; n < fleet->count; n++) {
        const double *x = now->x + n * fleet->size;
        work_out_point(self, inputs, x, n, vec_unit(x[0]), &now->points[n]);
    }
    plant_fleet_fit(fleet, inputs, now->x, now->points, now->z, with_impulses ? now->x : 0);
    for (int k = 0; k < size; k++)
        if (with_impulses || fleet->network->mass[k] == 0) z[k] = now->z[k];
    if (with_impulses) fit_state(self, inputs, 0);
}

/* An input has turned, or the network switches. The frame goes along with a jump of the source. */
__attribute__((noinline)) static void begin_anew(loop_model *self, const loop_world *world)
{
    plant_fleet *fleet = &self->fleet;
    const plant_inputs inputs = inputs_at(world, 0);
    const double jump = self->lead - world->grid.lead;
    const plant_vec turn = vec_unit(jump);
    const int size = fleet->network->sparsity.size;
    plant_vec *z = plant_fleet_unknowns(fleet, self->now.x);
    for (int n = 0; n < fleet->count; n++) {
        plant_vec *own = (plant_vec *)(self->now.x + n * fleet->size);
        own[0].re += jump;
        own[1] = vec_mul(own[1], turn);
    }
    for (int k = 0; k < size; k++) z[k] = vec_mul(z[k], turn);
    fit_state(self, &inputs, 0);
    if (self->waiting) {
        memcpy(self->waiting->before, z, (size_t)size * sizeof *z);
        fleet->network = self->waiting->network;
        fit_state(self, &inputs, 1);
    }
    self->follower.calm = 0;
    self->waiting = 0;
    self->started = 1;
}

static int must_begin_anew(const loop_model *self, const loop_world *world)
{
    return world->schedule.turned || self->waiting || !self->started;
}

static void switch_models(void *context, loop_world *world, const loop_event *event)
{
    loop_model *self = context;
    self->waiting = &self->topologies[event->target];
    world->islands = self->waiting->islands;
}

static int visit_models(loop_model *self, const loop_world *world, const double *sampled,
                        const loop_search *search,
                        void (*look_at)(void *, const loop_world *, double, double *))
{
    if (self->motion < LOOP_SMOOTH) return 1;
    int in_reach = 0;
    for (int n = 0; n < search->count; n++)
        in_reach |= loop_range_in_reach(&search->ranges[n], sampled, 2 * self->motion);
    if (in_reach) memcpy(self->row, sampled, (size_t)world->columns * sizeof *sampled);
    for (int look = 1; in_reach && look < PLANT_LOOKS; look++) {
        look_at(self, world, (double)look / PLANT_LOOKS, self->row);
        search->visit(search->context, world, self->row);
    }
    return 0;
}

/* The solver looks ahead of the sample. It begins again wherever an input turns. */
static plant_inputs solver_inputs(const void *context, double time)
{
    const loop_model *self = context;
    return inputs_at(self->world, time - (double)(self->world->k - self->origin));
}

static int solve_until(loop_model *self, plant_solver *solver, const loop_world *world, double later,
                       double *x)
{
    self->world = world;
    solver->drifts = world->schedule.ramping || world->grid.tones;
    return plant_solver_at(solver, (double)(world->k - self->origin) + later, x);
}

/* Work out what follows from each model's values, unless they are as good as where they were. */
static void renew_points(loop_model *self, const loop_world *world, const plant_inputs *inputs,
                         int anew)
{
    const int size = self->fleet.size;
    for (int n = 0; n < self->fleet.count; n++) {
        const double *x = self->now.x + n * size;
        double *shown = self->shown_x + n * size, moved = 0;
        for (int k = 0; k < size; k++) moved += fabs(x[k] - shown[k]);
        self->motion = greater(self->motion, moved);
        if (moved < AS_GOOD_AS_STILL && !anew && !world->schedule.changed) continue;
        work_out_point(self, inputs, x, n, plant_anchor_axis(&self->anchors[n], x[0]),
                       &self->now.points[n]);
        for (int k = 0; k < size; k++) shown[k] = x[k];
    }
}

static int network_is_due(loop_model *self, const loop_world *world, int anew)
{
    const double *x = self->now.x, *fitted = self->fitted_x;
    int64_t due = anew || world->schedule.changed || world->grid.tones || self->fleet.order == 2;
    for (int k = 0, length = due ? 0 : self->fleet.length; k < length; k++)
        due |= fabs(x[k] - fitted[k]) > SAME_FOR_THE_NETWORK * greater(fabs(x[k]), 1);
    if (due && self->fleet.order != 2)
        memcpy(self->fitted_x, x, (size_t)self->fleet.length * sizeof *x);
    return due != 0;
}

PLANT_HOT static int continuous_sample(void *context, const loop_world *world, double *row)
{
    loop_model *self = context;
    const plant_inputs inputs = inputs_at(world, 0);
    const int anew = must_begin_anew(self, world);
    self->motion = anew ? INFINITY : 0;
    if (anew) {
        begin_anew(self, world);
        self->origin = world->k;
        plant_solver_start(&self->solver, self->now.x, 1e-3 / sample_angle(world));
    }
    renew_points(self, world, &inputs, anew);
    if ((self->has_network || self->probe_count) && network_is_due(self, world, anew))
        work_out_network(self, &inputs, &self->now);
    return show_models(self, world, &self->now, 0, row);
}

static void show_solved(loop_model *self, plant_solver *solver, const loop_world *world,
                        double later, double *row)
{
    const plant_inputs inputs = inputs_at(world, later);
    loop_model_state *peeked = &self->peeked;
    solve_until(self, solver, world, later, peeked->x);
    for (int n = 0; n < self->fleet.count; n++) {
        const double *x = peeked->x + n * self->fleet.size;
        peeked->points[n].rho = self->now.points[n].rho;
        work_out_point(self, &inputs, x, n, vec_unit(x[0]), &peeked->points[n]);
    }
    if (self->probe_count) work_out_network(self, &inputs, peeked);
    show_models(self, world, peeked, later, row);
}

/* The solver cannot go back for the search that may follow, so a copy of it goes ahead. */
static void continuous_peek(void *context, const loop_world *world, double later, double *row)
{
    loop_model *self = context;
    plant_solver copy = self->solver;
    if (copy.end < (double)(world->k - self->origin) + later)
        copy.kept = memcpy(self->spare, copy.kept,
                           (size_t)plant_solver_kept(&self->fleet) * sizeof *copy.kept);
    show_solved(self, &copy, world, later, row);
}

/* The solver takes these same steps on its way to the next sample. */
static void continuous_look(void *context, const loop_world *world, double later, double *row)
{
    show_solved(context, &((loop_model *)context)->solver, world, later, row);
}

static int continuous_between(void *context, const loop_world *world, const double *row,
                              const loop_search *search)
{
    return visit_models(context, world, row, search, continuous_look);
}

PLANT_HOT static void continuous_advance(void *context, loop_world *world)
{
    loop_model *self = context;
    self->failed |= !solve_until(self, &self->solver, world, 1, self->now.x);
    self->lead = lead_at(world, 1);
}

loop_system loop_model_continuous(loop_model *self)
{
    self->solver.fleet = &self->fleet;
    self->solver.follower = &self->follower;
    self->solver.points = self->ahead.points;
    self->solver.inputs = solver_inputs;
    self->solver.context = self;
    return (loop_system){.self = self,
                         .sample = continuous_sample,
                         .peek = continuous_peek,
                         .advance = continuous_advance,
                         .act = switch_models,
                         .between = continuous_between};
}

/* Step each oscillator that is due, and say where it will be at the next sample. */
static void step_oscillators(loop_model *self, const loop_world *world)
{
    const plant_inputs inputs = inputs_at(world, 0);
    const double h = sample_angle(world), offset = frame_offset(world, 0.5);
    for (int n = 0; n < self->fleet.count; n++) {
        loop_oscillator *own = &self->oscillators[n];
        plant_point *point = &self->now.points[n];
        const double *x = self->now.x + n * PLANT_LEAST_VALUES;
        double *next = self->ahead.x + n * PLANT_LEAST_VALUES, delta = x[0];
        if (own->parts == 1 || world->k % own->parts == 0) {
            const plant_vec s = vec_mul(point->e, vec_conj(point->ig));
            const plant_vec s_ref = plant_fleet_s_ref(&inputs, n);
            delta = loop_angle_follow(&own->angle, world->k, own->state.theta) - world->grid.lead;
            dvoc_oscillator_step(&own->state, &own->gains,
                                 (dvoc_vec){(float)s_ref.re, (float)s_ref.im},
                                 (dvoc_vec){(float)s.re, (float)s.im}, 0);
            own->e_slope = 1 + (double)own->state.e_offset - x[1];
            if (own->parts > 1) own->e_slope /= own->parts;
        }
        point->omega_offset = own->state.omega_offset;
        next[0] = delta + h * (own->state.omega_offset - offset);
        next[1] = x[1] + own->e_slope;
    }
}

/* Algebra need not be solved again while the oscillators are as good as where they were. The two
 * states take turns, so both must have been solved there.
 */
static int algebra_is_due(loop_model *self, const loop_world *world, int anew)
{
    int moved = anew || world->schedule.changed || world->grid.tones;
    const plant_vec *x = (const plant_vec *)self->ahead.x;
    plant_vec *solved = (plant_vec *)self->shown_x;
    for (int n = 0; n < self->fleet.count && !moved; n++)
        moved = vec_apart(x[2 * n], solved[2 * n]) >= AS_GOOD_AS_STILL;
    for (int n = 0; n < self->fleet.count && moved; n++) solved[2 * n] = x[2 * n];
    const int due = moved || self->had_moved;
    self->had_moved = moved;
    return due;
}

PLANT_HOT static int oscillator_sample(void *context, const loop_world *world, double *row)
{
    loop_model *self = context;
    self->world = world;
    const int anew = must_begin_anew(self, world);
    if (anew) begin_anew(self, world);
    self->motion = anew ? INFINITY : 0;
    step_oscillators(self, world);
    const loop_model_state now = {self->now.x, self->now.points,
                                  plant_fleet_unknowns(&self->fleet, self->now.x)};
    const int status = show_models(self, world, &now, 0, row);
    if (self->fleet.order == 2 && !algebra_is_due(self, world, anew)) return status;
    const plant_inputs inputs[2] = {inputs_at(world, plant_follow_first_stage()),
                                    inputs_at(world, 1)};
    self->failed |= !plant_follow_step(&self->fleet, &self->follower, inputs, self->now.x,
                                       self->ahead.x, self->ahead.points);
    return status;
}

static plant_vec on_the_way(plant_vec from, plant_vec to, double share)
{
    return vec_add_scaled(from, share, vec_sub(to, from));
}

/* The phasors move in straight lines between two samples. */
static void oscillator_peek(void *context, const loop_world *world, double later, double *row)
{
    loop_model *self = context;
    const loop_model_state *now = &self->now, *ahead = &self->ahead;
    const loop_model_state peeked = {self->peeked.x, self->peeked.points,
                                     plant_fleet_unknowns(&self->fleet, self->peeked.x)};
    for (int k = 0; k < self->fleet.length; k++)
        peeked.x[k] = now->x[k] + later * (ahead->x[k] - now->x[k]);
    for (int n = 0; n < self->fleet.count; n++) {
        const plant_point *from = &now->points[n], *to = &ahead->points[n];
        peeked.points[n] = (plant_point){.i = on_the_way(from->i, to->i, later),
                                         .e = on_the_way(from->e, to->e, later),
                                         .ig = on_the_way(from->ig, to->ig, later),
                                         .rho = from->rho + later * (to->rho - from->rho),
                                         .omega_offset = from->omega_offset};
    }
    show_models(self, world, &peeked, later, row);
}

static int oscillator_between(void *context, const loop_world *world, const double *row,
                              const loop_search *search)
{
    loop_model *self = context;
    for (int n = 0; n < self->fleet.count; n++) {
        const plant_point *from = &self->now.points[n], *to = &self->ahead.points[n];
        const double moved = vec_apart(from->ig, to->ig) + vec_apart(from->e, to->e);
        self->motion = greater(self->motion, moved);
    }
    return visit_models(self, world, row, search, oscillator_peek);
}

static void oscillator_advance(void *context, loop_world *world)
{
    loop_model *self = context;
    const loop_model_state past = self->now;
    self->now = self->ahead;
    self->ahead = past;
    self->lead = lead_at(world, 1);
}

loop_system loop_model_sampled(loop_model *self)
{
    return (loop_system){.self = self,
                         .sample = oscillator_sample,
                         .peek = oscillator_peek,
                         .advance = oscillator_advance,
                         .act = switch_models,
                         .between = oscillator_between};
}
