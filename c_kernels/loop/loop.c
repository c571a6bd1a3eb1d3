#include "loop.h"

#include <string.h>

#include "../plant/plant_math.h"

/* Steer the grid, and show the inputs in the row. */
static void take_inputs(loop *self)
{
    loop_world *world = &self->world;
    const plant_ramp *inputs = world->schedule.now;
    plant_grid_steer(&world->grid, world->k, inputs[LOOP_GRID_VOLTAGE], inputs[LOOP_GRID_ANGLE],
                     inputs[LOOP_GRID_OMEGA_OFFSET]);
    if (world->grid.harmonic_count)
        plant_grid_unbalance(&world->grid, inputs[LOOP_GRID_UNBALANCE].value,
                             &inputs[LOOP_GRID_VOLTAGE_A], &inputs[LOOP_GRID_ANGLE_A]);

    self->row[SIGNAL_GRID_VOLTAGE] = inputs[LOOP_GRID_VOLTAGE].value;
    self->row[SIGNAL_GRID_FREQUENCY_HZ] =
        world->nominal_hz * (1 + inputs[LOOP_GRID_OMEGA_OFFSET].value);
    for (int unit = 0; unit < self->monitor.unit_count; unit++, inputs += LOOP_UNIT_INPUTS) {
        double *own = self->row + loop_unit_offset(unit);
        own[SIGNAL_P_REF] = inputs[LOOP_P_REF].value;
        own[SIGNAL_Q_REF] = inputs[LOOP_Q_REF].value;
        own[SIGNAL_VDC] = inputs[LOOP_VDC].value;
    }
}

void loop_start(loop *self, int64_t first)
{
    self->world.k = self->monitor.first = first;
    for (int unit = 0; unit < self->monitor.unit_count; unit++)
        loop_gates_start(&self->monitor.units[unit].gates, first);
    take_inputs(self);
}

int64_t loop_queue_post(loop_queue *queue, int64_t posted)
{
    __atomic_store_n(&queue->posted, posted, __ATOMIC_RELEASE);
    return __atomic_load_n(&queue->taken, __ATOMIC_ACQUIRE);
}

static void apply_event(loop *self, const loop_event *event)
{
    loop_peaks_wake(&self->peaks, &self->world);
    if (event->action == LOOP_COMMAND)
        loop_gates_command(&self->monitor.units[event->target].gates, self->world.k,
                           (uint32_t)event->value);
    if (event->action == LOOP_SET)
        loop_schedule_set(&self->world.schedule, event);
    else
        self->system.act(self->system.self, &self->world, event);
}

void loop_tap(loop *self)
{
    loop_queue *queue = self->live;
    if (!queue || !loop_ring_room(&queue->tap)) return;
    memcpy(queue->tap_row, self->row, (size_t)queue->tapped * sizeof *self->row);
    loop_ring_push(&queue->tap, loop_row_block(queue->tap_row), 0);
}

/* The events of this sample have been applied already. */
__attribute__((noinline)) static int take_plan(loop *self, const loop_plan *plan)
{
    if (self->world.k >= plan->differs) return 0;
    if (plan->twins.count && !self->system.adopt(self->system.self, &self->world, plan->twins))
        return 0;
    self->events = plan->events;
    self->event_count = plan->event_count;
    for (self->next_event = 0; self->next_event < self->event_count; self->next_event++)
        if (self->events[self->next_event].sample > self->world.k) break;
    return 1;
}

static void take_live_events(loop *self, loop_queue *queue)
{
    const int64_t posted = __atomic_load_n(&queue->posted, __ATOMIC_ACQUIRE);
    while (queue->taken < posted) {
        loop_event *event = &queue->events[queue->taken % LOOP_QUEUE];
        event->sample = self->world.k;
        if (event->action == LOOP_PLAY) {
            queue->length = event->target;
            queue->played = 0;
        } else if (event->action == LOOP_REPLAN)
            queue->plan->taken = take_plan(self, queue->plan);
        else
            apply_event(self, event);
        __atomic_store_n(&queue->taken, queue->taken + 1, __ATOMIC_RELEASE);
        /* An inverter hears one command in a sample. */
        if (event->action == LOOP_COMMAND) break;
    }
    while (queue->played < queue->length && queue->sequence[queue->played].sample <= self->world.k)
        apply_event(self, &queue->sequence[queue->played++]);
}

static void move_world(loop *self)
{
    loop_world *world = &self->world;
    loop_schedule_step(&world->schedule);
    while (self->next_event < self->event_count &&
           self->events[self->next_event].sample <= world->k)
        apply_event(self, &self->events[self->next_event++]);
    if (self->live) take_live_events(self, self->live);
    if (world->schedule.changed || world->k % LOOP_REFRESH == 0) take_inputs(self);
    if (self->system.move && self->system.move(self->system.self, world, self->row))
        loop_peaks_wake(&self->peaks, world);
}

static void find_next_row(loop *self)
{
    if (self->samples_per_row) {
        self->row_sample = self->ring.written < self->row_count
                               ? self->row_sample + self->samples_per_row
                               : INT64_MAX;
        return;
    }
    const double slack = 1e-6;
    const double position =
        (double)self->ring.written * self->sample_rate_hz / self->record_rate_hz;
    self->row_sample =
        self->ring.written < self->row_count ? (int64_t)(position + slack) : INT64_MAX;
    self->row_fraction = position - (double)self->row_sample;
    if (self->row_fraction < slack) self->row_fraction = 0;
}

static loop_block recorded(loop *self, loop_block block)
{
    if (!self->picks) return block;
    for (int n = 0; n < self->ring.columns; n++) self->picked[n] = block.row[self->picks[n]];
    return loop_row_block(self->picked);
}

static void record_between(loop *self)
{
    double row[self->world.columns];
    memcpy(row, self->row, sizeof row);
    self->system.peek(self->system.self, &self->world, self->row_fraction, row);
    row[SIGNAL_TIME_S] = (double)self->ring.written / self->record_rate_hz;
    const loop_block block = recorded(self, loop_row_block(row));
    loop_envelope_add(&self->envelope, self->world.k, block, self->ring.columns);
    loop_ring_push(&self->ring, block, 0);
}

void loop_observe(loop *self, loop_block block)
{
    const int64_t k = self->world.k;
    loop_monitor_windows(&self->monitor, k, block);
    if (k < 0) {
        const int64_t every = self->samples_per_run_in_row;
        if (every && k % every == 0 && loop_ring_room(&self->run_in))
            loop_ring_push(&self->run_in, block, 0);
        return;
    }
    block = recorded(self, block); /* a row between samples comes after the one that is on it */
    loop_envelope_add(&self->envelope, k, block, self->ring.columns);
    if (self->close_ups.span_count) loop_close_ups_add(&self->close_ups, k, block);
    while (self->row_sample < k + block.count) {
        if (self->row_fraction > 0)
            record_between(self);
        else
            loop_ring_push(&self->ring, block, (int)(self->row_sample - k));
        find_next_row(self);
    }
}

static void show_waves(loop *self, int waves)
{
    if (self->system.show_waves)
        self->system.show_waves(self->system.self, &self->world, waves, self->row);
}

static void measure(loop *self)
{
    show_waves(self, LOOP_MEANS_TURNED);
    loop_monitor_sample(&self->monitor, &self->world, self->row);
    if (self->phasor_count) show_waves(self, LOOP_MEANS);
    for (int n = 0; n < self->phasor_count; n++)
        loop_phasors_take(&self->phasors[n], self->world.k, self->row);
    show_waves(self, LOOP_INSTANTANEOUS);
}

static int step(loop *self)
{
    move_world(self);
    const int status = self->system.sample(self->system.self, &self->world, self->row);
    if (status != LOOP_OK) return status;
    if (!(self->row[SIGNAL_E_MAG] + self->row[SIGNAL_I_MAG] < 1e6)) return LOOP_DIVERGED;

    self->row[SIGNAL_TIME_S] = (double)self->world.k / self->sample_rate_hz;
    measure(self);
    loop_observe(self, loop_row_block(self->row));
    if (self->peaks.wanted)
        loop_peaks_search(&self->peaks, &self->monitor, &self->system, &self->world, self->row);
    self->system.advance(self->system.self, &self->world);
    plant_grid_advance(&self->world.grid);
    self->world.k++;
    return LOOP_OK;
}

PLANT_HOT static int take_steps(loop *self, int64_t until)
{
    int status = LOOP_OK;
    while (status == LOOP_OK && self->world.k < until &&
           loop_ring_room(&self->ring) >= self->rows_at_once)
        status = step(self);
    return status;
}

int loop_run(loop *self, int64_t until) { return take_steps(self, until); }
