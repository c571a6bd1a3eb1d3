/* Complex arithmetic and the Clarke transform, in double. */
#ifndef PLANT_MATH_H
#define PLANT_MATH_H

#include <math.h>

#include "plant_vec.h"

#define PLANT_PI 3.14159265358979323846
#define PLANT_SQRT3 1.73205080756887729353

static inline plant_vec vec(double re, double im) { return (plant_vec){re, im}; }
static inline plant_vec vec_add(plant_vec x, plant_vec y) { return vec(x.re + y.re, x.im + y.im); }
static inline plant_vec vec_sub(plant_vec x, plant_vec y) { return vec(x.re - y.re, x.im - y.im); }
static inline plant_vec vec_scale(double k, plant_vec x) { return vec(k * x.re, k * x.im); }
static inline plant_vec vec_conj(plant_vec x) { return vec(x.re, -x.im); }
static inline plant_vec vec_unit(double angle) { return vec(cos(angle), sin(angle)); }
static inline double vec_dot(plant_vec x, plant_vec y) { return x.re * y.re + x.im * y.im; }
static inline double vec_abs(plant_vec x) { return sqrt(vec_dot(x, x)); }

/* y + k x */
static inline plant_vec vec_add_scaled(plant_vec y, double k, plant_vec x)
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

static inline double lesser(double x, double y) { return x < y ? x : y; }
static inline double greater(double x, double y) { return x > y ? x : y; }

/* The direction of a phase: a vector's value in that phase is its projection on this. */
static inline plant_vec phase_axis(int phase)
{
    static const plant_vec axes[3] = {{1, 0}, {-0.5, PLANT_SQRT3 / 2}, {-0.5, -PLANT_SQRT3 / 2}};
    return axes[phase];
}

static inline void vec_to_phases(plant_vec x, double phases[3])
{
    phases[0] = x.re;
    phases[1] = -0.5 * x.re + PLANT_SQRT3 / 2 * x.im;
    phases[2] = -0.5 * x.re - PLANT_SQRT3 / 2 * x.im;
}

static inline plant_vec vec_of_phases(const double x[3])
{
    return vec((2 * x[0] - x[1] - x[2]) * (1.0 / 3), (x[1] - x[2]) * (1 / PLANT_SQRT3));
}

#endif
