#include "loop_reduced.h"

#include "../plant/plant_math.h"
#include "loop_interval.h"

static void take_gains(loop_sampled *self)
{
    const plant_circuit *circuit = self->circuit;
    const plant_held_models *models = &self->reduced;
    plant_block *gain = models->gains;
    for (const plant_held *from = models->all; from < models->all + models->count; from++) {
        const plant_vec *e = &filter_of(self->x, from->unit)->e;
        const int column = PLANT_SOURCE_COLUMNS + (int)(&e->re - self->x);
        const double *of_re = circuit->whole + column * circuit->rows;
        const double *of_im = of_re + circuit->rows;
        for (const plant_held *to = models->all; to < models->all + models->count; to++)
            *gain++ = (plant_block){filter_of(of_re, to->unit)->i, filter_of(of_im, to->unit)->i};
    }
    self->reduced_for = circuit->number + 1;
    self->reduced_blocked = circuit->blocked;
}

/* The circuit takes no voltage from such a bridge, but the trace has its duties. */
static void show_bridge(plant_pattern *pattern, plant_vec e, double *own)
{
    pattern->count = pattern->any_open = pattern->gates_off = 0;
    pattern->vdc = own[SIGNAL_VDC];
    vec_to_phases(vec_scale(1 / pattern->vdc, e), pattern->level);
    for (int leg = 0; leg < 3; leg++)
        own[SIGNAL_DUTY_A + leg] = pattern->duty[leg] = pattern->level[leg] += 0.5;
}

__attribute__((noinline)) void loop_reduced_sample(loop_sampled *self, const loop_world *world,
                                                   double *row)
{
    const plant_held_models *models = &self->reduced;
    plant_held_read(models, filter_of(self->x, 0));
    for (plant_held *held = models->all; held < models->all + models->count; held++) {
        loop_unit *unit = &self->units[held->unit];
        const dvoc_oscillator_state *state = &unit->firmware.oscillator;
        double *own = row + loop_unit_offset(held->unit);
        loop_unit_oscillate(unit, world, own);
        const plant_vec axis = vec_unit(state->theta * (2 * PLANT_PI / 0x1p32));
        held->e_ref = vec_scale(1 + (double)state->e_offset, axis);
        show_bridge(&self->patterns[held->unit], held->now.e, own);
    }
}

__attribute__((noinline)) PLANT_HOT void loop_reduced_drive(loop_sampled *self,
                                                            const loop_world *world)
{
    const plant_circuit *circuit = self->circuit;
    double given[circuit->columns + 2], ahead[circuit->rows];
    if (self->reduced_for != circuit->number + 1 || self->reduced_blocked != circuit->blocked)
        take_gains(self);
    plant_vec *u = plant_circuit_given(circuit, self->x, loop_interval_source(self, world), given);
    for (int b = 0; b < circuit->bridges; b++)
        u[b] = self->units[b].reduced
                   ? vec(0, 0)
                   : plant_pattern_mean(&self->patterns[b], filter_of(self->x, b)->e);
    plant_circuit_move(circuit, given, ahead);
    plant_held_solve(&self->reduced, filter_of(ahead, 0), (plant_filter *)self->x);
}
