#include "plant_held.h"

#include "plant_blocks.h"

#define HELD_AGREED 1e-8 /* of a voltage */
/* Behind an inductor at the limit, this damps the alternation critically, to a third each sample. */
#define HELD_DAMPING 0.125
enum { MOST_HELD_ROUNDS = 500 };

void plant_held_read(const plant_held_models *self, const plant_filter *x)
{
    for (plant_held *own = self->all; own < self->all + self->count; own++) {
        own->now.e = x[own->unit].e;
        own->now.ig = x[own->unit].ig;
        own->now.i = vec_add(x[own->unit].i, vec_mul(vec(0, own->model.c), own->now.e));
        own->now.rho = own->next.rho;
    }
}

/* What a model's next.e adds to its own mean current. In an unbalanced network the two axes differ.
 * That difference waits for the next round.
 */
static plant_vec own_gain(const plant_held_models *self, int n)
{
    const plant_block gain = self->gains[n * self->count + n];
    const plant_vec alike = vec(gain.of_re.re + gain.of_im.im, gain.of_re.im - gain.of_im.re);
    return vec_mul(vec_scale(0.5, alike), vec_conj(self->turn));
}

static double take_turn(const plant_held_models *self, int n)
{
    plant_held *own = &self->all[n];
    const plant_vec gain = own_gain(self, n), before = own->next.e;
    const double damping = HELD_DAMPING * gain.re;
    const plant_vec y = vec(gain.re + damping, gain.im);
    plant_model_supply(&own->model, own->e_ref, vec_sub(own->ahead, vec_mul(y, before)), y,
                       &own->next);

    const plant_vec change = vec_sub(own->next.e, before);
    const plant_vec at_first = vec_mul(vec_conj(self->turn), change);
    for (int m = 0; m < self->count; m++)
        PAIR_OF(self->all[m].ahead) += PAIR_THROUGH(self->gains[n * self->count + m], at_first);
    own->ahead = vec_add_scaled(own->ahead, damping, change);
    return vec_dot(change, change);
}

void plant_held_solve(const plant_held_models *self, const plant_filter *ahead, plant_filter *x)
{
    for (plant_held *own = self->all; own < self->all + self->count; own++) {
        own->next.e = ahead[own->unit].e;
        own->ahead = vec_sub(ahead[own->unit].i, vec_mul(self->turn, x[own->unit].i));
    }
    double change = 1;
    for (int round = 0; round < MOST_HELD_ROUNDS && change > HELD_AGREED * HELD_AGREED; round++) {
        change = 0;
        for (int n = 0; n < self->count; n++) change = greater(change, take_turn(self, n));
    }
    for (int n = 0; n < self->count; n++) {
        plant_filter *own = &x[self->all[n].unit];
        const plant_vec e = vec_mul(vec_conj(self->turn), self->all[n].next.e);
        own->i = vec_scale(HELD_DAMPING * own_gain(self, n).re, vec_sub(e, own->e));
        own->e = e;
    }
}
