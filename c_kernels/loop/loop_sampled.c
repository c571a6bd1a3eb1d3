#include "loop_sampled.h"

#include <string.h>

#include "../plant/plant_math.h"
#include "../plant/plant_topologies.h"
#include "../world/loop_signals.h"
#include "loop_between.h"
#include "loop_interval.h"
#include "loop_probes.h"
#include "loop_reduced.h"
#include "loop_switchgear.h"

const double *loop_sampled_shown(const loop_sampled *self)
{
    return self->devices.count ? self->devices.shown : self->x;
}

PLANT_HOT static int sampled_sample(void *context, const loop_world *world, double *row)
{
    loop_sampled *self = context;
    const plant_circuit *circuit = self->circuit;
    if (circuit->topologies->failed) return LOOP_NO_CIRCUIT;
    self->interval.has_source = 0;
    if (self->source_zero)
        plant_grid_zero_sequence(&world->grid, world->k, self->x + self->source_zero);
    if (self->senses_bus) loop_probes_sense(self, world);
    const int has_devices = self->devices.count + self->devices.link_count;
    if (has_devices) loop_devices_show(&self->devices, world, self->units, row);
    for (int unit = 0; unit < circuit->bridges; unit++) {
        loop_unit *own = &self->units[unit];
        if (own->reduced) continue;
        if (self->limits)
            plant_limit_next(&self->limits[unit], &own->bridge, loop_unit_part(own, world->k),
                             own->parts);
        const int status = loop_unit_sample(own, world, filter_of(self->x, unit),
                                            row + loop_unit_offset(unit), &self->patterns[unit]);
        if (status != LOOP_OK) {
            self->failed = unit;
            return status;
        }
    }
    if (self->reduced.count) loop_reduced_sample(self, world, row);
    if (has_devices)
        loop_devices_drive(&self->devices, self->circuit, self->x, self->patterns,
                           loop_interval_source(self, world));
    if (self->reduced.count) loop_reduced_drive(self, world);
    loop_interval_plan(self, world);
    for (int unit = 0; self->limits && unit < circuit->bridges; unit++)
        row[loop_unit_offset(unit) + SIGNAL_PULSE_LIMIT] = self->limits[unit].share;
    if (self->probe_count)
        loop_probes_show(self, world, self->circuit, loop_sampled_shown(self), 0, row);
    if (self->snapshots.taken < self->snapshots.count) loop_probes_snapshot(self, world);
    if (self->tap) loop_probes_tap(self, world);
    for (int n = 0; n < self->signal_count; n++)
        row[self->first_signal + n] = loop_variable_read(&self->signals[n]);
    return LOOP_OK;
}

PLANT_HOT static void sampled_advance(void *context, loop_world *world)
{
    loop_sampled *self = context;
    loop_interval_follow(self, world);
    if (self->devices.link_count)
        loop_devices_charge(&self->devices, self->interval.followed, self->x);
    world->islands = self->circuit->islands;
}

static void sampled_act(void *context, loop_world *world, const loop_event *event)
{
    loop_sampled *self = context;
    if (event->action == LOOP_COMMAND) {
        self->units[event->target].command = (uint32_t)event->value;
    } else if (event->action == LOOP_SWITCH) {
        loop_probes_closing(self, world);
        loop_switchgear_enter(self, world, self->circuit->scheduled);
    } else if (event->action == LOOP_OPERATE || event->action == LOOP_SWITCH_FAULT) {
        loop_switchgear_act(self, world, event);
    } else if (event->action == LOOP_PARAMETER) {
        loop_wire_set(&self->parameters[event->target / PLANT_MAX_BRIDGES], event->value);
    } else {
        plant_channels *channels = &self->units[event->target / PLANT_CHANNELS].sensors->channels;
        const int n = event->target % PLANT_CHANNELS;
        const int stuck = event->action == LOOP_SENSOR_STUCK || event->action == LOOP_SENSOR_READS;
        channels->stuck = (channels->stuck & ~(1u << n)) | (uint32_t)stuck << n;
        channels->shift[n] = event->action == LOOP_SENSOR_SHIFTED ? event->value : 0;
        if (event->action == LOOP_SENSOR_READS) channels->last[n] = event->value;
    }
}

static int sampled_adopt(void *context, loop_world *world, loop_twins twins)
{
    loop_sampled *self = context;
    const int number = self->circuit->number;
    if (number >= twins.count || !twins.of[number]) return 0;
    self->circuit = twins.of[number];
    world->islands = self->circuit->islands;
    self->adoptions++;
    /* These go by the numbers of the circuits that it has left. */
    self->interval.single_topology = -1;
    self->reduced_for = self->snapshots.taken = 0;
    return 1;
}

static void show_mean_bus(const loop_sampled *self, double *row)
{
    loop_show_phases(&row[SIGNAL_V_A], 1, self->bus_means.of[0]);
    for (int phase = 0; phase < 3; phase++) row[SIGNAL_V_A + phase] += self->bus_means.of[1].re;
}

static void sampled_show_waves(void *context, const loop_world *world, int waves, double *row)
{
    loop_sampled *self = context;
    (void)world;
    for (int unit = 0; unit < self->circuit->bridges; unit++) {
        const plant_means *means = &self->units[unit].means;
        if (self->units[unit].reduced) continue;
        const plant_vec turn = waves == LOOP_MEANS_TURNED ? means->turn : vec(1, 0);
        const plant_filter x = waves == LOOP_INSTANTANEOUS ? *filter_of(self->x, unit)
                                                           : plant_means_filter(means, turn);
        loop_show_filter(row + loop_unit_offset(unit), x.i, x.e, x.ig);
    }
    if (self->probe_count && waves == LOOP_MEANS) {
        memcpy(self->bus, &row[SIGNAL_V_A], sizeof self->bus);
        show_mean_bus(self, row);
    }
    if (self->probe_count && waves == LOOP_INSTANTANEOUS && self->shows_means)
        memcpy(&row[SIGNAL_V_A], self->bus, sizeof self->bus);
    self->shows_means = waves == LOOP_MEANS;
}

loop_system loop_sampled_system(loop_sampled *self)
{
    return (loop_system){.self = self,
                         .sample = sampled_sample,
                         .peek = loop_between_peek,
                         .advance = sampled_advance,
                         .act = sampled_act,
                         .move = self->switchgear ? loop_switchgear_move : 0,
                         .adopt = sampled_adopt,
                         .between = loop_between_visit,
                         .show_waves = self->bus_means.count ? sampled_show_waves : 0};
}
