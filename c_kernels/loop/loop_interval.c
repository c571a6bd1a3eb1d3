#include "loop_interval.h"

#include "../plant/plant_math.h"
#include "../plant/plant_poles.h"
#include "../plant/plant_quad.h"
#include "loop_blocking.h"

/* How far the current may rise between two looks of a forecast, in per unit. */
#define BETWEEN_LOOKS 0.02

const plant_cubic *loop_interval_source(loop_sampled *self, const loop_world *world)
{
    if (!self->interval.has_source)
        self->interval.source = plant_grid_voltage(&world->grid, world->k);
    self->interval.has_source = 1;
    return &self->interval.source;
}

static const plant_single *present_rows(loop_sampled *self, const plant_grid *grid)
{
    loop_interval *interval = &self->interval;
    const int topology = self->circuit->number;
    if (interval->single_steering != grid->steerings || interval->single_topology != topology) {
        interval->single = plant_circuit_single(self->circuit, grid);
        interval->single_steering = grid->steerings;
        interval->single_topology = topology;
    }
    return &interval->single;
}

/* Move x on by the whole sample. Returns the topology that then holds. */
static inline const plant_circuit *step_circuit(loop_sampled *self, const loop_world *world,
                                                double *x)
{
    const plant_circuit *circuit = self->circuit;
    const plant_pattern *patterns = self->interval.followed;
    if (circuit->single && !patterns->any_open && plant_grid_clean(&world->grid)) {
        const plant_single *single = present_rows(self, &world->grid);
        plant_circuit_step_single(circuit, single, x, patterns, world->grid.axis);
        plant_circuit_complete_single(circuit, x);
        return circuit;
    }
    return plant_poles_advance(circuit, x, patterns, loop_interval_source(self, world), 0, 1);
}

PLANT_HOT static void find_end(loop_sampled *self, const loop_world *world)
{
    loop_interval *interval = &self->interval;
    if (interval->has_end) return;
    copy_rows(interval->end, self->x, self->circuit->rows);
    interval->circuit_at_end = step_circuit(self, world, interval->end);
    interval->has_end = 1;
}

const double *loop_interval_end(loop_sampled *self, const loop_world *world)
{
    find_end(self, world);
    return self->interval.end;
}

static int any_gates_off(const loop_sampled *self)
{
    int off = 0;
    for (int unit = 0; unit < self->circuit->bridges; unit++) off |= self->patterns[unit].gates_off;
    return off;
}

/* Have the forecasts and the settled patterns of the first `count` inverters ready. */
static int settle(loop_sampled *self, const loop_world *world, int count)
{
    const plant_circuit *circuit = self->circuit;
    loop_interval *interval = &self->interval;
    if (interval->settled_count >= count) return 1;
    if (!circuit->forecast || any_gates_off(self)) return 0;

    plant_forecast_begin(circuit, self->x, self->patterns, loop_interval_source(self, world),
                         interval->settled_count, count, interval->forecasts);
    for (int unit = interval->settled_count; unit < count; unit++)
        if (!plant_forecast_settle(circuit, unit, &interval->forecasts[unit], &self->patterns[unit],
                                   &interval->settled[unit]))
            return 0;
    interval->settled_count = count;
    return 1;
}

static void follow_as_commanded(loop_sampled *self)
{
    self->interval.followed = self->patterns;
    self->interval.has_end = self->interval.settled_count = 0;
}

static int any_open(const loop_sampled *self)
{
    int open = 0;
    for (int unit = 0; unit < self->circuit->bridges; unit++)
        open |= self->interval.followed[unit].any_open;
    return open;
}

__attribute__((noinline)) static void settle_dead_time(loop_sampled *self, const loop_world *world)
{
    if (!settle(self, world, self->circuit->bridges)) return;
    self->interval.followed = self->interval.settled;
    if (!self->circuit->poles.count) return;
    /* A forecast knows nothing of a pole that opens within the sample. */
    find_end(self, world);
    if (self->interval.circuit_at_end != self->circuit) follow_as_commanded(self);
}

int loop_interval_looks(loop_sampled *self, const loop_world *world, int unit,
                        plant_look looks[PLANT_MAX_LOOKS])
{
    const plant_circuit *circuit = self->circuit;
    if (circuit->poles.count) find_end(self, world);
    if (circuit->poles.count && self->interval.circuit_at_end != self->circuit) return 0;
    if (any_open(self) || !settle(self, world, unit + 1)) return 0;
    return plant_forecast_looks(circuit, unit, &self->interval.forecasts[unit],
                                &self->interval.settled[unit], looks);
}

static double largest_phase(plant_vec x)
{
    double phases[3];
    vec_to_phases(x, phases);
    return greater(fabs(phases[0]), greater(fabs(phases[1]), fabs(phases[2])));
}

__attribute__((noinline)) static int forecast_is_safe(loop_sampled *self, const loop_world *world,
                                                      int unit)
{
    plant_look looks[PLANT_MAX_LOOKS];
    const int count = loop_interval_looks(self, world, unit, looks);
    double peak = greater(largest_phase(filter_of(self->x, unit)->i),
                          largest_phase(filter_of(self->interval.end, unit)->i));
    for (int n = 0; n < count; n++) peak = greater(peak, largest_phase(looks[n].i));
    const double error = self->circuit->i_error * self->patterns[unit].vdc;
    return count && peak + error + BETWEEN_LOOKS < self->limits[unit].current;
}

static int limit_may_act(loop_sampled *self, const loop_world *world, int unit)
{
    const plant_limit *limit = &self->limits[unit];
    if (limit->current == 0 || self->circuit->blocked >> unit & 1) return 0;
    if (limit->open_until > 0) return 1;
    find_end(self, world);
    const plant_vec first = filter_of(self->x, unit)->i;
    const plant_vec last = filter_of(self->interval.end, unit)->i;
    const double safe = plant_limit_safe_current(limit, self->patterns[unit].vdc);
    if (greater(vec_dot(first, first), vec_dot(last, last)) < safe * safe) return 0;
    return !forecast_is_safe(self, world, unit);
}

void loop_interval_plan(loop_sampled *self, const loop_world *world)
{
    follow_as_commanded(self);
    if (self->blocking.bridges || any_gates_off(self)) loop_blocking_choose(self, world);
    if (any_open(self)) settle_dead_time(self, world);
    if (self->circuit->blocked && !loop_blocking_holds(self, loop_interval_end(self, world)))
        follow_as_commanded(self);
    for (int unit = 0; self->limits && unit < self->circuit->bridges; unit++) {
        if (!limit_may_act(self, world, unit)) continue;
        if (plant_limit_cut(self->limits, self->circuit, self->x, self->patterns,
                            loop_interval_source(self, world)))
            follow_as_commanded(self);
        return;
    }
}

static void take_means(loop_sampled *self)
{
    plant_means_take(&self->bus_means, self->x);
    for (int n = 0; n < self->circuit->bridges; n++) {
        plant_means *means = &self->units[n].means;
        plant_means_take(means, self->x);
        if (self->units[n].e_is_mean)
            ((plant_filter *)self->x)[n].e = plant_means_filter(means, means->turn).e;
    }
}

void loop_interval_follow(loop_sampled *self, const loop_world *world)
{
    if (self->interval.has_end) {
        copy_rows(self->x, self->interval.end, self->circuit->rows);
        self->circuit = self->interval.circuit_at_end;
    } else {
        self->circuit = step_circuit(self, world, self->x);
    }
    if (self->bus_means.count) take_means(self);
}
