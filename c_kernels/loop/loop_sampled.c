#include "loop_sampled.h"

#include "../plant/plant_math.h"
#include "../world/loop_signals.h"
#include "loop_between.h"
#include "loop_interval.h"

#define LEAST_LIVE_BUS 0.1

PLANT_HOT static int sampled_sample(void *context, const loop_world *world, double *row)
{
    loop_sampled *self = context;
    const plant_circuit *circuit = &self->circuits[self->present];
    self->interval.has_source = 0;
    if (self->senses_bus) loop_between_bus(self, world, self->present, self->x, 0, self->bus);
    for (int unit = 0; unit < circuit->bridges; unit++) {
        if (self->limits) plant_limit_next(&self->limits[unit], &self->units[unit].bridge);
        const int status = loop_unit_sample(&self->units[unit], world, filter_of(self->x, unit),
                                            row + loop_unit_offset(unit), &self->patterns[unit]);
        if (status != LOOP_OK) {
            self->failed = unit;
            return status;
        }
    }
    loop_interval_plan(self, world);
    for (int unit = 0; self->limits && unit < circuit->bridges; unit++)
        row[loop_unit_offset(unit) + SIGNAL_PULSE_LIMIT] = self->limits[unit].share;
    if (self->show_bus) loop_between_bus(self, world, self->present, self->x, 0, row);
    for (int n = 0; n < self->signal_count; n++)
        row[self->first_signal + n] = loop_variable_read(&self->signals[n]);
    return LOOP_OK;
}

PLANT_HOT static void sampled_advance(void *context, loop_world *world)
{
    loop_sampled *self = context;
    loop_interval_follow(self, world);
    world->islanded = !self->circuits[self->present].connected;
}

static void note_closing(loop_sampled *self, const loop_world *world)
{
    loop_closing *worst = &self->closing;
    const plant_vec source = plant_grid_voltage(&world->grid, world->k).d[0];
    double phases[3];
    plant_circuit_bus(&self->circuits[self->present], self->x, source, phases);
    const plant_vec island = vec_of_phases(phases);
    if (lesser(vec_abs(island), vec_abs(source)) < LEAST_LIVE_BUS) return;
    const int worse =
        vec_abs(vec_sub(island, source)) >= vec_abs(vec_sub(worst->island, worst->source));
    if (worse) *worst = (loop_closing){worst->count, world->k, island, source};
    worst->count++;
}

static void sampled_act(void *context, loop_world *world, const loop_event *event)
{
    loop_sampled *self = context;
    if (event->action == LOOP_COMMAND) {
        self->units[event->target].command = (uint32_t)event->value;
    } else if (event->action == LOOP_SWITCH) {
        if (world->islanded && self->circuits[event->target].connected) note_closing(self, world);
        self->present = event->target;
        plant_circuit_enter(&self->circuits[self->present], self->x);
        world->islanded = !self->circuits[self->present].connected;
    } else {
        plant_channels *channels = &self->units[event->target / PLANT_CHANNELS].sensors->channels;
        const int n = event->target % PLANT_CHANNELS;
        const int stuck = event->action == LOOP_SENSOR_STUCK || event->action == LOOP_SENSOR_READS;
        channels->stuck = (channels->stuck & ~(1u << n)) | (uint32_t)stuck << n;
        channels->shift[n] = event->action == LOOP_SENSOR_SHIFTED ? event->value : 0;
        if (event->action == LOOP_SENSOR_READS) channels->last[n] = event->value;
    }
}

static void show_mean_bus(const loop_sampled *self, const loop_world *world, double *row)
{
    const plant_means *means = &self->bus_means;
    const double common = plant_grid_zero_sequence(&world->grid, world->k, -0.5 * means->samples);
    loop_show_phases(&row[SIGNAL_V_A], 1, means->of[0]);
    for (int phase = 0; phase < 3; phase++)
        row[SIGNAL_V_A + phase] += means->of[1].re + common * !world->islanded;
}

static void sampled_show_waves(void *context, const loop_world *world, int waves, double *row)
{
    loop_sampled *self = context;
    for (int unit = 0; unit < self->circuits->bridges; unit++) {
        const plant_means *means = &self->units[unit].means;
        const plant_vec turn = waves == LOOP_MEANS_TURNED ? means->turn : vec(1, 0);
        const plant_filter x = waves == LOOP_INSTANTANEOUS ? *filter_of(self->x, unit)
                                                           : plant_means_filter(means, turn);
        loop_show_filter(row + loop_unit_offset(unit), x.i, x.e, x.ig);
    }
    if (self->show_bus && waves == LOOP_MEANS) show_mean_bus(self, world, row);
    if (self->show_bus && waves == LOOP_INSTANTANEOUS)
        loop_between_bus(self, world, self->present, self->x, 0, row);
}

loop_system loop_sampled_system(loop_sampled *self)
{
    return (loop_system){.self = self,
                         .sample = sampled_sample,
                         .peek = loop_between_peek,
                         .advance = sampled_advance,
                         .act = sampled_act,
                         .between = loop_between_visit,
                         .show_waves = self->bus_means.count ? sampled_show_waves : 0};
}
