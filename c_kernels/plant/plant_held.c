#include "plant_held.h"

#include "plant_blocks.h"

#define HELD_AGREED 1e-8 /* of a voltage */
enum { MOST_HELD_ROUNDS = 500 };

void plant_held_read(const plant_held_models *self, const plant_filter *x)
{
    for (int n = 0; n < self->count; n++) {
        plant_held *own = &self->all[n];
        plant_vec bend = vec(0, 0);
        for (int m = 0; m < self->count; m++) {
            const plant_vec rate = vec_mul(vec(0, self->h / 12), x[self->all[m].unit].e);
            bend = vec_add(bend, block_apply(self->gains[m * self->count + n], rate));
        }
        own->now.e = x[own->unit].e;
        own->now.ig = vec_add(x[own->unit].ig, bend);
        own->now.i = vec_add(own->now.ig, vec_mul(vec(0, own->model.c), own->now.e));
        own->now.rho = own->next.rho;
    }
}

/* The steps' fundamental is e if each is this times e at its end. */
static plant_vec held_share(const plant_held *self)
{
    const double squared = self->half_turn.im * self->half_turn.im;
    return vec_scale(1 + squared / 6, vec_conj(self->half_turn));
}

void plant_held_aim(plant_held *self, plant_vec e_ref, double angle)
{
    self->e_ref = e_ref;
    self->half_turn = vec_unit(angle / 2);
    self->next.e = vec_mul(self->now.e, vec_mul(self->half_turn, self->half_turn));
    self->voltage = vec_mul(held_share(self), self->next.e);
}

static plant_vec drive_share(const plant_held_models *self, const plant_held *own)
{
    return vec_add(held_share(own), vec(0, self->h / 12));
}

static void spread_voltage(const plant_held_models *self, int from, plant_vec e)
{
    const plant_vec drive = vec_mul(drive_share(self, &self->all[from]), e);
    const plant_block *gains = self->gains + from * self->count;
    for (int n = 0; n < self->count; n++)
        PAIR_OF(self->all[n].ahead) += PAIR_THROUGH(gains[n], drive);
}

/* In an unbalanced network the two axes differ. That difference waits for the next round. */
static double take_turn(const plant_held_models *self, int n)
{
    plant_held *own = &self->all[n];
    const plant_block gain = self->gains[n * self->count + n];
    const plant_vec alike = vec(gain.of_re.re + gain.of_im.im, gain.of_re.im - gain.of_im.re);
    const plant_vec y = vec_mul(vec_scale(0.5, alike), drive_share(self, own)), before = own->next.e;
    plant_model_supply(&own->model, own->e_ref, vec_sub(own->ahead, vec_mul(y, before)), y,
                       &own->next);
    const plant_vec change = vec_sub(own->next.e, before);
    spread_voltage(self, n, change);
    return vec_dot(change, change);
}

void plant_held_solve(const plant_held_models *self)
{
    for (int n = 0; n < self->count; n++) spread_voltage(self, n, self->all[n].next.e);
    double change = 1;
    for (int round = 0; round < MOST_HELD_ROUNDS && change > HELD_AGREED * HELD_AGREED; round++) {
        change = 0;
        for (int n = 0; n < self->count; n++) change = greater(change, take_turn(self, n));
    }
    for (plant_held *own = self->all; own < self->all + self->count; own++)
        own->voltage = vec_mul(held_share(own), own->next.e);
}
