#include "loop_reduced.h"

#include "../plant/plant_math.h"
#include "loop_interval.h"

static void take_gains(loop_sampled *self)
{
    const plant_circuit *circuit = self->circuit;
    const plant_held_models *models = &self->reduced;
    plant_block *gain = models->gains;
    for (const plant_held *from = models->all; from < models->all + models->count; from++) {
        const int column = PLANT_SOURCE_COLUMNS + circuit->states + 2 * from->unit;
        const double *of_re = circuit->whole + column * circuit->rows;
        const double *of_im = of_re + circuit->rows;
        for (const plant_held *to = models->all; to < models->all + models->count; to++)
            *gain++ = (plant_block){filter_of(of_re, to->unit)->ig, filter_of(of_im, to->unit)->ig};
    }
    self->reduced_for = circuit->number + 1;
}

static void hold_voltage(plant_pattern *pattern, plant_vec voltage)
{
    pattern->count = pattern->any_open = pattern->gates_off = 0;
    vec_to_phases(vec_scale(1 / pattern->vdc, voltage), pattern->level);
    for (int leg = 0; leg < 3; leg++) pattern->duty[leg] = pattern->level[leg] += 0.5;
}

__attribute__((noinline)) void loop_reduced_sample(loop_sampled *self, const loop_world *world,
                                                   double *row)
{
    const plant_held_models *models = &self->reduced;
    if (self->reduced_for != self->circuit->number + 1) take_gains(self);
    plant_held_read(models, filter_of(self->x, 0));
    for (plant_held *held = models->all; held < models->all + models->count; held++) {
        loop_unit *unit = &self->units[held->unit];
        const dvoc_oscillator_state *state = &unit->firmware.oscillator;
        plant_pattern *pattern = &self->patterns[held->unit];
        double *own = row + loop_unit_offset(held->unit);
        loop_unit_oscillate(unit, world, own);
        const plant_vec axis = vec_unit(state->theta * (2 * PLANT_PI / 0x1p32));
        plant_held_aim(held, vec_scale(1 + (double)state->e_offset, axis),
                       models->h * (1 + (double)state->omega_offset));
        pattern->vdc = own[SIGNAL_VDC];
        hold_voltage(pattern, held->voltage);
        for (int leg = 0; leg < 3; leg++) own[SIGNAL_DUTY_A + leg] = pattern->duty[leg];
    }
}

__attribute__((noinline)) PLANT_HOT void loop_reduced_drive(loop_sampled *self,
                                                            const loop_world *world)
{
    const plant_circuit *circuit = self->circuit;
    const plant_held_models *models = &self->reduced;
    double given[circuit->columns + 2], ahead[circuit->rows];
    plant_vec *u = plant_circuit_given(circuit, self->x, loop_interval_source(self, world), given);
    for (int b = 0; b < circuit->bridges; b++)
        u[b] = self->units[b].reduced
                   ? vec(0, 0)
                   : plant_pattern_mean(&self->patterns[b], filter_of(self->x, b)->e);
    plant_circuit_move(circuit, given, ahead);
    for (plant_held *held = models->all; held < models->all + models->count; held++)
        held->ahead = filter_of(ahead, held->unit)->ig;
    plant_held_solve(models);
    for (plant_held *held = models->all; held < models->all + models->count; held++)
        hold_voltage(&self->patterns[held->unit], held->voltage);
}

void loop_reduced_follow(loop_sampled *self)
{
    const plant_held_models *models = &self->reduced;
    for (plant_held *held = models->all; held < models->all + models->count; held++)
        ((plant_filter *)self->x)[held->unit].e = held->next.e;
}
