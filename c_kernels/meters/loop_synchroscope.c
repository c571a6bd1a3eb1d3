#include "loop_synchroscope.h"

#include "../plant/plant_math.h"

static plant_vec *sides_at(const loop_synchroscope *self, int64_t age)
{
    return self->ring[(self->count - 1 - age) % (2 * self->cycle)];
}

void loop_synchroscope_take(loop_synchroscope *self, int64_t k, const plant_vec sides[LOOP_SIDES])
{
    if (k > self->latest + 1) self->count = 0;
    self->count += !self->count || k != self->latest;
    self->latest = k;
    for (int side = 0; side < LOOP_SIDES; side++) sides_at(self, 0)[side] = sides[side];
}

static plant_vec mean_phasor(const loop_synchroscope *self, int side, double h, int first, int count)
{
    const plant_vec turn = vec_unit(h);
    plant_vec sum = vec(0, 0), axis = vec_unit(h * first);
    for (int age = first; age < first + count; age++, axis = vec_mul(axis, turn))
        sum = vec_add(sum, vec_mul(sides_at(self, age)[side], axis));
    return vec_scale(1.0 / count, sum);
}

loop_side_reading loop_synchroscope_read(const loop_synchroscope *self, int side, double h)
{
    const int count = self->count < 2 * self->cycle ? (int)self->count / 2 : self->cycle;
    if (!count) return (loop_side_reading){sides_at(self, 0)[side], 0};
    const plant_vec last = mean_phasor(self, side, h, 0, count);
    const plant_vec moved = vec_mul(last, vec_conj(mean_phasor(self, side, h, count, count)));
    const double half = atan2(moved.im, moved.re) / 2, w = 2 * half / count;
    const plant_vec now = vec_mul(last, vec_unit(w * (count - 1) / 2));
    return (loop_side_reading){vec_scale(half ? half / sin(half) : 1, now), w / h};
}
