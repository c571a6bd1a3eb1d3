#include "plant_follow.h"

#include <string.h>

#include "plant_blocks.h"

#define TANGENT_REACH 1e-3 /* over the current, where the limiter acts. The error is its square */
#define CALM_MOTION 2e-3 /* of a current in one step */
#define MATCHING 0.1     /* a resistance of the order of a network's impedance */
enum { MOST_PASSES = 300, CALM_STEPS = 50 };

plant_vec plant_anchor_axis(plant_anchor *anchor, double angle)
{
    const double a = angle - anchor->angle, a2 = a * a;
    if (a2 < 1e-5 && (anchor->axis.re != 0 || anchor->axis.im != 0))
        return vec_mul(anchor->axis, vec(1 - a2 * (0.5 - a2 * (1.0 / 24)), a - a * a2 * (1.0 / 6)));
    *anchor = (plant_anchor){angle, vec_unit(angle)};
    return anchor->axis;
}

static plant_vec stage_impedance(const plant_model *model, double pace)
{
    return vec(model->z.re + pace * model->z.im, model->z.im);
}

/* A limiter that hardly acts is hardly bent, and a hard one has a corner. */
static double reach_of(const plant_law *law, double size, double rho)
{
    if (!law->limited) return INFINITY;
    const double smooth = TANGENT_REACH * greater(size, law->i_max) / sqrt(1.002 - rho);
    return lesser(smooth, fabs(size - law->i_max) + (1e-6 + law->epsilon / 10) * law->i_max);
}

/* Take the tangent where the inverter would be, if it fed the voltage `v` through MATCHING. */
__attribute__((noinline)) static void take_limiter(const plant_model *model, double pace,
                                                   plant_tangent *self)
{
    const plant_vec z = stage_impedance(model, pace), leak = vec(0, model->c * model->law.k_b);
    plant_point point = {.rho = self->rho};
    plant_model_settle(model, self->e_ref, vec_sub(self->v, self->history),
                       vec(z.re + MATCHING, z.im), &point);

    const plant_vec x = self->about = point.i_ref;
    const double size = greater(vec_abs(x), 1e-12), reach = reach_of(&model->law, size, point.rho);
    self->c = model->c;
    self->k_b = model->law.k_b;
    self->reach = reach * reach;
    self->rho = point.rho;
    self->rho_slope = vec_scale(plant_law_rho_slope(&model->law, size) / size, x);
    const plant_block outer = {vec_scale(self->rho_slope.re, x), vec_scale(self->rho_slope.im, x)};
    self->i_slope = block_add_scaled(outer, point.rho, block_of(vec(1, 0)));
    self->i_offset = vec_sub(point.i, block_apply(self->i_slope, x));

    self->gain = vec_add(vec(1, 0), vec_mul(vec(0, model->c), z));
    const plant_vec on_ref = vec_scale(model->law.k_b, self->gain), on_i = vec_sub(z, on_ref);
    const plant_vec of_i = vec_sub(vec(1, 0), leak);
    self->to_ref = block_inverse(
        block_add_scaled(block_of(on_ref), 1, block_mul(block_of(on_i), self->i_slope)));
    self->admittance = block_mul(
        block_add_scaled(block_of(leak), 1, block_mul(block_of(of_i), self->i_slope)), self->to_ref);
    self->drive_offset = vec_scale(-1, vec_mul(on_i, self->i_offset));
    self->ig_offset = vec_mul(of_i, self->i_offset);
}

static plant_vec bus_voltage(const plant_fleet *fleet, int unit, const plant_vec *z)
{
    return vec_scale(fleet->ports[unit].turns, z[fleet->ports[unit].node]);
}

__attribute__((noinline)) static void factor_stage(const plant_fleet *fleet, plant_follower *self,
                                                   double omega_offset)
{
    plant_fleet_load(fleet, vec(self->pace, omega_offset), self->factors);
    for (int n = 0; n < fleet->count; n++)
        plant_fleet_connect(fleet, n, self->tangents[n].admittance, self->factors);
    plant_sparse_factor(&fleet->network->sparsity, self->factors);
    self->factored = fleet->network;
    self->omega_offset = omega_offset;
}

/* Solve the network with the tangents as they are. Returns whether each is within its reach. */
static int solve_tangents(const plant_fleet *fleet, plant_follower *self,
                          const plant_inputs *inputs, plant_vec *z, plant_point *points)
{
    const plant_balanced *network = fleet->network;
    const double omega_offset = self->pace ? inputs->omega_offset : 0;
    if (self->factored != network || self->omega_offset != omega_offset)
        factor_stage(fleet, self, omega_offset);

    const double pace = self->pace, *mass = network->mass;
    const plant_vec *history = self->history;
    for (int k = 0, size = network->sparsity.size; k < size; k++)
        PAIR_OF(z[k]) = pace * mass[k] * PAIR_OF(history[k]);
    z[network->source] = vec_add(z[network->source], inputs->source);
    for (int n = 0; n < fleet->count; n++) {
        plant_tangent *own = &self->tangents[n];
        const plant_port *port = &fleet->ports[n];
        own->drive =
            vec_add(vec_add(vec_mul(own->gain, own->e_ref), own->drive_offset), own->history);
        plant_vec ig = vec_add(block_apply(own->admittance, own->drive), own->ig_offset);
        ig = vec_add_scaled(ig, own->c, vec(own->e_ref.im, -own->e_ref.re));
        z[port->node] = vec_add_scaled(z[port->node], port->weight, ig);
    }
    plant_sparse_solve(&network->sparsity, self->factors, z);

    int within = 1;
    for (int n = 0; n < fleet->count; n++) {
        const plant_tangent *own = &self->tangents[n];
        plant_point *point = &points[n];
        const plant_vec i_ref =
            block_apply(own->to_ref, vec_sub(own->drive, bus_voltage(fleet, n, z)));
        const plant_vec moved = vec_sub(i_ref, own->about);
        const plant_vec i = vec_add(block_apply(own->i_slope, i_ref), own->i_offset);
        const plant_vec e = vec_add_scaled(own->e_ref, own->k_b, vec_sub(i, i_ref));
        point->i_ref = i_ref;
        point->i = i;
        point->e = e;
        point->ig = vec_add_scaled(i, own->c, vec(e.im, -e.re));
        point->rho = lesser(own->rho + vec_dot(own->rho_slope, moved), 1);
        within &= vec_dot(moved, moved) < own->reach;
    }
    return within;
}

/* Behind a small l_g, the bus's own voltage would say too little about the current. */
static plant_vec matched_voltage(const plant_fleet *fleet, int unit, const plant_vec *z,
                                 const plant_point *points)
{
    return vec_add_scaled(bus_voltage(fleet, unit, z), -MATCHING, points[unit].ig);
}

/* Where a weak network throws the limiters to and fro, the voltages go only a share of their way. */
__attribute__((noinline)) static int iterate_stage(const plant_fleet *fleet, plant_follower *self,
                                                   const plant_inputs *inputs, plant_vec *z,
                                                   plant_point *points)
{
    double share = 1, last = INFINITY;
    for (int pass = 0; pass < MOST_PASSES; pass++) {
        double way = 0;
        for (int n = 0; pass && n < fleet->count; n++) {
            const plant_vec move = vec_sub(matched_voltage(fleet, n, z, points), self->tangents[n].v);
            way += vec_dot(move, move);
        }
        if (way != way) return 0;
        if (pass) share = way < last ? lesser(1.2 * share, 1) : greater(share / 2, 1e-3);
        last = pass ? way : last;
        for (int n = 0; n < fleet->count; n++) {
            plant_tangent *own = &self->tangents[n];
            const plant_vec moved = vec_sub(points[n].i_ref, own->about);
            const plant_vec v = matched_voltage(fleet, n, z, points);
            own->v = vec_add_scaled(own->v, share, vec_sub(v, own->v));
            /* Those that are soon due come along, or each would cost a factorisation of its own. */
            if (pass > 2 || !(16 * vec_dot(moved, moved) < own->reach))
                take_limiter(&fleet->models[n], self->pace, own);
        }
        self->factored = 0;
        if (solve_tangents(fleet, self, inputs, z, points)) return 1;
    }
    return 0;
}

/* On entry, z is near the solution. */
static int solve_stage(const plant_fleet *fleet, plant_follower *self, const plant_inputs *inputs,
                       plant_vec *z, plant_point *points)
{
    const int has_tangents = self->tangents[0].reach > 0;
    return (has_tangents && solve_tangents(fleet, self, inputs, z, points)) ||
           iterate_stage(fleet, self, inputs, z, points);
}

void plant_follow_forget(const plant_fleet *fleet, plant_follower *self, double h)
{
    memset(self->tangents, 0, (size_t)fleet->count * sizeof *self->tangents);
    self->h = h;
    self->calm = 0;
}

PLANT_HOT int plant_follow_settle(const plant_fleet *fleet, plant_follower *self,
                                  const plant_inputs *inputs, double *x, plant_point *points)
{
    for (int n = 0; n < fleet->count; n++) {
        const double *own = x + n * PLANT_LEAST_VALUES;
        plant_tangent *tangent = &self->tangents[n];
        tangent->e_ref = vec_scale(own[1], plant_anchor_axis(&tangent->anchor, own[0]));
    }
    const int solved = solve_stage(fleet, self, inputs, plant_fleet_unknowns(fleet, x), points);
    for (int n = 0; n < fleet->count; n++) ((plant_vec *)x)[2 * n + 1] = points[n].i_ref;
    return solved;
}

double plant_follow_first_stage(void) { return 1 - sqrt(0.5); }

static void aim_stage(plant_tangent *self, double resistance, plant_vec oscillator, plant_vec ig)
{
    self->axis = plant_anchor_axis(&self->anchor, oscillator.re);
    self->e_ref = vec_scale(oscillator.im, self->axis);
    self->history = vec_scale(resistance, vec_mul(ig, self->axis));
}

/* The tangents hold for one pace. `z` is where they are taken anew. */
static void set_pace(const plant_fleet *fleet, plant_follower *self, double pace,
                     const plant_vec *before, plant_vec *z)
{
    if (self->pace == pace) return;
    self->pace = pace;
    for (int n = 0; n < fleet->count; n++) self->tangents[n].reach = 0;
    memcpy(z, before, (size_t)fleet->network->sparsity.size * sizeof *z);
}

/* The history of the network: `before`, and a share of the way on from there to z. */
static void take_history(plant_follower *self, int size, const plant_vec *before, double share,
                         const plant_vec *z)
{
    plant_vec *history = self->history;
    for (int k = 0; k < size; k++)
        PAIR_OF(history[k]) = PAIR_OF(before[k]) + share * (PAIR_OF(z[k]) - PAIR_OF(before[k]));
}

/* The first stage of Alexander's SDIRK, and the aim of its second. */
static int take_first_stage(const plant_fleet *fleet, plant_follower *self,
                            const plant_inputs *inputs, const double *x, double *next,
                            plant_point *points)
{
    const plant_vec *from = (const plant_vec *)x, *before = plant_fleet_unknowns(fleet, x);
    plant_vec *to = (plant_vec *)next, *z = plant_fleet_unknowns(fleet, next);
    const double g = plant_follow_first_stage(), onward = (1 - g) / g;
    const int size = fleet->network->sparsity.size;
    set_pace(fleet, self, 1 / (g * self->h), before, z);
    memcpy(self->history, before, (size_t)size * sizeof *z);
    for (int n = 0; n < fleet->count; n++) {
        plant_tangent *own = &self->tangents[n];
        const plant_vec start = from[2 * n];
        own->before = vec_mul(from[2 * n + 1], vec_conj(plant_anchor_axis(&own->anchor, start.re)));
        aim_stage(own, self->pace * fleet->models[n].z.im,
                  vec_add_scaled(start, g, vec_sub(to[2 * n], start)), own->before);
    }
    if (!solve_stage(fleet, self, inputs, z, points)) return 0;

    take_history(self, size, before, onward, z);
    for (int n = 0; n < fleet->count; n++) {
        plant_tangent *own = &self->tangents[n];
        const plant_vec moved = vec_sub(vec_mul(points[n].ig, vec_conj(own->axis)), own->before);
        aim_stage(own, self->pace * fleet->models[n].z.im, to[2 * n],
                  vec_add_scaled(own->before, onward, moved));
    }
    return 1;
}

/* The backward differences of second order take only one stage, but need a smooth past. */
static void aim_from_the_past(const plant_fleet *fleet, plant_follower *self, const double *x,
                              double *next)
{
    const plant_vec *from = (const plant_vec *)x, *before = plant_fleet_unknowns(fleet, x);
    plant_vec *to = (plant_vec *)next, *z = plant_fleet_unknowns(fleet, next);
    take_history(self, fleet->network->sparsity.size, before, -1.0 / 3, z);
    set_pace(fleet, self, 1.5 / self->h, before, z);
    for (int n = 0; n < fleet->count; n++) {
        plant_tangent *own = &self->tangents[n];
        const plant_vec earlier = own->before;
        own->before = vec_mul(from[2 * n + 1], vec_conj(own->axis));
        aim_stage(own, self->pace * fleet->models[n].z.im, to[2 * n],
                  vec_add_scaled(own->before, 1.0 / 3, vec_sub(own->before, earlier)));
    }
}

/* Each inverter's own inductor is stepped in its oscillator's frame. */
PLANT_HOT int plant_follow_step(const plant_fleet *fleet, plant_follower *self,
                                const plant_inputs inputs[2], const double *x, double *next,
                                plant_point *points)
{
    const plant_vec *from = (const plant_vec *)x;
    plant_vec *to = (plant_vec *)next;
    if (fleet->order == 2) return plant_follow_settle(fleet, self, &inputs[1], next, points);
    if (self->calm >= CALM_STEPS)
        aim_from_the_past(fleet, self, x, next);
    else if (!take_first_stage(fleet, self, &inputs[0], x, next, points))
        return 0;

    plant_vec *z = plant_fleet_unknowns(fleet, next);
    const int solved = solve_stage(fleet, self, &inputs[1], z, points);
    double motion = 0;
    for (int n = 0; n < fleet->count; n++) {
        const plant_vec moved = vec_sub(points[n].ig, from[2 * n + 1]);
        motion = greater(motion, vec_dot(moved, moved));
        to[2 * n + 1] = points[n].ig;
    }
    self->calm = motion < CALM_MOTION * CALM_MOTION ? self->calm + (self->calm < CALM_STEPS) : 0;
    return solved;
}
