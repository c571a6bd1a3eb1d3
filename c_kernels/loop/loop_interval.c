#include "loop_interval.h"

#include "../plant/plant_math.h"
#include "../plant/plant_poles.h"
#include "../plant/plant_quad.h"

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
    if (interval->single_steering != grid->courses || interval->single_topology != self->present) {
        interval->single = plant_circuit_single(&self->circuits[self->present], grid);
        interval->single_steering = grid->courses;
        interval->single_topology = self->present;
    }
    return &interval->single;
}

/* Move x on by the whole sample. Returns the topology that then holds. */
static inline int step_circuit(loop_sampled *self, const loop_world *world, double *x)
{
    const plant_circuit *circuit = &self->circuits[self->present];
    const plant_pattern *patterns = self->interval.followed;
    /* With a bus, the single step has no table for edges. */
    const int takes_edges = circuit->states == PLANT_FILTER_STATES;
    if (circuit->single && (takes_edges || !patterns->count) && !patterns->any_open &&
        plant_grid_clean(&world->grid)) {
        const plant_single *single = present_rows(self, &world->grid);
        plant_circuit_step_single(circuit, single, x, patterns, world->grid.axis);
        plant_circuit_complete_single(circuit, x);
        return self->present;
    }
    return plant_poles_advance(self->circuits, self->present, x, patterns,
                               loop_interval_source(self, world), 0, 1);
}

PLANT_HOT static void find_end(loop_sampled *self, const loop_world *world)
{
    loop_interval *interval = &self->interval;
    if (interval->has_end) return;
    copy_rows(interval->end, self->x, self->circuits->rows);
    interval->topology_at_end = step_circuit(self, world, interval->end);
    interval->has_end = 1;
}

const double *loop_interval_end(loop_sampled *self, const loop_world *world)
{
    find_end(self, world);
    return self->interval.end;
}

/* Have the forecasts and the settled patterns of the first `count` inverters ready. */
static int settle(loop_sampled *self, const loop_world *world, int count)
{
    const plant_circuit *circuit = &self->circuits[self->present];
    loop_interval *interval = &self->interval;
    if (interval->settled_count >= count) return 1;
    if (!circuit->forecast) return 0;
    for (int unit = 0; unit < circuit->bridges; unit++)
        if (self->patterns[unit].gates_off) return 0;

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
    for (int unit = 0; unit < self->circuits->bridges; unit++)
        open |= self->interval.followed[unit].any_open;
    return open;
}

__attribute__((noinline)) static void settle_dead_time(loop_sampled *self, const loop_world *world)
{
    if (!settle(self, world, self->circuits->bridges)) return;
    self->interval.followed = self->interval.settled;
    if (!self->circuits[self->present].pole_count) return;
    /* A forecast knows nothing of a pole that opens within the sample. */
    find_end(self, world);
    if (self->interval.topology_at_end != self->present) follow_as_commanded(self);
}

int loop_interval_looks(loop_sampled *self, const loop_world *world, int unit,
                        plant_look looks[PLANT_MAX_LOOKS])
{
    const plant_circuit *circuit = &self->circuits[self->present];
    if (circuit->pole_count) find_end(self, world);
    if (circuit->pole_count && self->interval.topology_at_end != self->present) return 0;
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
    const double error = self->circuits[self->present].i_error * self->patterns[unit].vdc;
    return count && peak + error + BETWEEN_LOOKS < self->limits[unit].current;
}

static int limit_may_act(loop_sampled *self, const loop_world *world, int unit)
{
    const plant_limit *limit = &self->limits[unit];
    if (limit->current == 0) return 0;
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
    if (any_open(self)) settle_dead_time(self, world);
    for (int unit = 0; self->limits && unit < self->circuits->bridges; unit++) {
        if (!limit_may_act(self, world, unit)) continue;
        if (plant_limit_cut(self->limits, self->circuits, self->present, self->x, self->patterns,
                            loop_interval_source(self, world)))
            follow_as_commanded(self);
        return;
    }
}

static void take_means(loop_sampled *self)
{
    plant_means_take(&self->bus_means, self->x);
    for (int n = 0; n < self->circuits->bridges; n++) {
        plant_means *means = &self->units[n].means;
        plant_means_take(means, self->x);
        if (self->units[n].e_is_mean)
            ((plant_filter *)self->x)[n].e = plant_means_filter(means, means->turn).e;
    }
}

void loop_interval_follow(loop_sampled *self, const loop_world *world)
{
    if (self->interval.has_end) {
        copy_rows(self->x, self->interval.end, self->circuits->rows);
        self->present = self->interval.topology_at_end;
    } else {
        self->present = step_circuit(self, world, self->x);
    }
    if (self->bus_means.count) take_means(self);
}
