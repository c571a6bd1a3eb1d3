/* The arithmetic of 2 x 2 blocks. */
#ifndef PLANT_BLOCKS_H
#define PLANT_BLOCKS_H

#include "plant_math.h"
#include "plant_sparse.h"

/* The multiplication by a complex number. */
static inline plant_block block_of(plant_vec x) { return (plant_block){x, vec(-x.im, x.re)}; }

static inline plant_vec block_apply(plant_block a, plant_vec x)
{
    return vec_add_scaled(vec_scale(x.re, a.of_re), x.im, a.of_im);
}

/* The same for what lies in memory, with both axes at once. */
typedef double plant_pair __attribute__((vector_size(16), aligned(8), may_alias));
#define PAIR_OF(vector) (*(plant_pair *)&(vector))
#define PAIR_THROUGH(block, x) ((x).re * PAIR_OF((block).of_re) + (x).im * PAIR_OF((block).of_im))

static inline plant_block block_mul(plant_block a, plant_block b)
{
    return (plant_block){block_apply(a, b.of_re), block_apply(a, b.of_im)};
}

/* a + k b */
static inline plant_block block_add_scaled(plant_block a, double k, plant_block b)
{
    return (plant_block){vec_add_scaled(a.of_re, k, b.of_re), vec_add_scaled(a.of_im, k, b.of_im)};
}

static inline plant_block block_inverse(plant_block a)
{
    const double k = 1 / (a.of_re.re * a.of_im.im - a.of_im.re * a.of_re.im);
    return (plant_block){vec(k * a.of_im.im, -k * a.of_re.im), vec(-k * a.of_im.re, k * a.of_re.re)};
}

#endif
