/* Complex arithmetic, the Clarke transform, and the single step. It also
 * compiles with vectors for numbers.
 */
#ifndef PLANT_ALGEBRA_H
#define PLANT_ALGEBRA_H

#include "plant_single.h"

#define PLANT_SQRT3 1.73205080756887729353

static inline plant_vec vec(plant_real re, plant_real im) { return (plant_vec){re, im}; }
static inline plant_vec vec_add(plant_vec x, plant_vec y) { return vec(x.re + y.re, x.im + y.im); }
static inline plant_vec vec_sub(plant_vec x, plant_vec y) { return vec(x.re - y.re, x.im - y.im); }
static inline plant_vec vec_scale(plant_real k, plant_vec x) { return vec(k * x.re, k * x.im); }
static inline plant_vec vec_conj(plant_vec x) { return vec(x.re, -x.im); }
static inline plant_real vec_dot(plant_vec x, plant_vec y) { return x.re * y.re + x.im * y.im; }

/* y + k x */
static inline plant_vec vec_add_scaled(plant_vec y, plant_real k, plant_vec x)
{
    return vec_add(y, vec_scale(k, x));
}

static inline plant_vec vec_mul(plant_vec x, plant_vec y)
{
    return vec(x.re * y.re - x.im * y.im, x.re * y.im + x.im * y.re);
}

static inline plant_vec vec_div(plant_vec x, plant_vec y)
{
    return vec_scale(1 / vec_dot(y, y), vec_mul(x, vec_conj(y)));
}

static inline void vec_to_phases(plant_vec x, plant_real phases[3])
{
    phases[0] = x.re;
    phases[1] = -0.5 * x.re + PLANT_SQRT3 / 2 * x.im;
    phases[2] = -0.5 * x.re - PLANT_SQRT3 / 2 * x.im;
}

static inline plant_vec vec_of_phases(const plant_real x[3])
{
    return vec((2 * x[0] - x[1] - x[2]) * (1.0 / 3), (x[1] - x[2]) * (1 / PLANT_SQRT3));
}

static inline void plant_single_step(const plant_single *single, plant_vec x[3], plant_vec u,
                                     plant_vec axis)
{
    enum { ROWS = sizeof(plant_real) == sizeof(double) ? 4 : 3 };
    plant_real re[ROWS], im[ROWS];
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
    for (int row = 0; row < ROWS; row++) {
        plant_vec sum = vec_mul(vec(single->on_axis_re[row], single->on_axis_im[row]), axis);
        for (int k = 0; k < 3; k++) sum = vec_add_scaled(sum, single->on_states[k][row], x[k]);
        sum = vec_add_scaled(sum, single->on_bridge[row], u);
        re[row] = sum.re;
        im[row] = sum.im;
    }
    for (int row = 0; row < 3; row++) x[row] = vec(re[row], im[row]);
}

#endif
