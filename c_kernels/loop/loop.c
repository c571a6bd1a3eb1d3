#include "loop.h"

static void steer_grid(loop_world *world)
{
    const plant_ramp *inputs = world->schedule.now;
    plant_grid_steer(&world->grid, world->k, inputs[LOOP_GRID_VOLTAGE], inputs[LOOP_GRID_ANGLE],
                     inputs[LOOP_GRID_OMEGA_OFFSET]);
}

void loop_start(loop *self, int64_t first)
{
    self->world.k = first;
    steer_grid(&self->world);
}

static void move_world(loop_world *world)
{
    loop_schedule_step(&world->schedule, world->k);
    /* Now and then the grid's angle is taken afresh, so that rounding cannot gather in it. */
    if (world->schedule.changed || (world->k & 1023) == 0) steer_grid(world);
}

static void find_next_row(loop *self)
{
    const double slack = 1e-6;
    const double position =
        (double)self->ring.written * self->sample_rate_hz / self->record_rate_hz;
    self->row_sample = self->ring.written < self->row_count ? (int64_t)(position + slack) : -1;
    self->row_fraction = position - (double)self->row_sample;
    if (self->row_fraction < slack) self->row_fraction = 0;
}

static void record_between(loop *self, loop_view view)
{
    loop_row row;
    self->system.peek(self->system.self, &self->world, self->row_fraction, &view);
    loop_fill_row(&row, (double)self->ring.written / self->record_rate_hz, self->nominal_hz,
                  &self->world, &view);
    loop_envelope_add(&self->envelope, &row);
    loop_ring_push(&self->ring, &row);
}

static int observe(loop *self, const loop_view *view)
{
    loop_row row;
    loop_fill_row(&row, (double)self->world.k / self->sample_rate_hz, self->nominal_hz,
                  &self->world, view);
    if (!(row.of[SIGNAL_E_MAG] + row.of[SIGNAL_I_MAG] < 1e6)) return LOOP_DIVERGED;

    loop_watch_sample(&self->watch, &self->world, view, &row);
    loop_envelope_add(&self->envelope, &row);
    while (self->row_sample == self->world.k) {
        if (self->row_fraction > 0)
            record_between(self, *view);
        else
            loop_ring_push(&self->ring, &row);
        find_next_row(self);
    }
    return LOOP_OK;
}

static int step(loop *self)
{
    loop_view view;
    move_world(&self->world);
    int status = self->system.sample(self->system.self, &self->world, &view);
    if (status == LOOP_OK && self->world.k >= 0) status = observe(self, &view);
    if (status != LOOP_OK) return status;

    self->system.advance(self->system.self, &self->world);
    plant_grid_advance(&self->world.grid);
    self->world.k++;
    return LOOP_OK;
}

__attribute__((flatten)) int loop_run(loop *self, int64_t until)
{
    int status = LOOP_OK;
    while (status == LOOP_OK && self->world.k < until &&
           loop_ring_room(&self->ring) >= self->rows_at_once)
        status = step(self);
    return status;
}
