#include "loop_cycle.h"

#include "../plant/plant_math.h"

void loop_cycle_renew(loop_wave_point *point, const double before[3], const double after[3],
                      double share)
{
    for (int n = 0; n < 3; n++) {
        double *of = point->of + n;
        const double slope = after[n] - before[n], value = before[n] + share * slope;
        of[LOOP_CHANGE] = value - of[LOOP_VALUE];
        of[LOOP_CHANGE_SLOPE] = slope - of[LOOP_SLOPE];
        of[LOOP_VALUE] = value;
        of[LOOP_SLOPE] = slope;
    }
}

static double rms_of_three(const double *spread) { return sqrt(spread[0] + spread[1] + spread[2]); }

static double pace_of(const double *variance, int wave, int slope)
{
    return rms_of_three(variance + slope) / (rms_of_three(variance + wave) + 1e-12);
}

/* Fit a straight line to each wave over the cycle. Its spread is the variance about that line. */
void loop_cycle_sum_up(const loop_wave_point points[LOOP_POINTS], loop_cycle *cycle)
{
    const double middle = (LOOP_POINTS - 1) / 2.0;
    const double time_squares = LOOP_POINTS * (LOOP_POINTS * LOOP_POINTS - 1) / 12.0;
    double sum[LOOP_WAVES] = {0}, squares[LOOP_WAVES] = {0}, moment[LOOP_WAVES] = {0};
    double mean[LOOP_WAVES], variance[LOOP_WAVES], spread[LOOP_WAVES];
    for (int n = 0; n < LOOP_POINTS; n++)
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
        for (int wave = 0; wave < LOOP_WAVES; wave++) {
            const double x = points[n].of[wave];
            sum[wave] += x;
            squares[wave] += x * x;
            moment[wave] += (n - middle) * x;
        }
    for (int wave = 0; wave < LOOP_WAVES; wave++) {
        mean[wave] = sum[wave] * (1.0 / LOOP_POINTS);
        variance[wave] = greater(squares[wave] - mean[wave] * sum[wave], 0) * (1.0 / LOOP_POINTS);
        const double of_line = moment[wave] * moment[wave] * (1 / (time_squares * LOOP_POINTS));
        spread[wave] = greater(variance[wave] - of_line, 0);
    }
    cycle->p = mean[0];
    cycle->q = mean[1];
    cycle->e_mag = mean[2];
    cycle->ripple = rms_of_three(spread + LOOP_VALUE);
    cycle->unrest = rms_of_three(spread + LOOP_CHANGE);
    cycle->ripple_pace = pace_of(variance, LOOP_VALUE, LOOP_SLOPE);
    cycle->unrest_pace = pace_of(variance, LOOP_CHANGE, LOOP_CHANGE_SLOPE);
}

int loop_cycles_are_flat(const loop_cycle *cycles, int64_t count, loop_cycle most)
{
    int flat = 1;
    for (const loop_cycle *x = cycles; x < cycles + count; x++) {
        flat &= 2 * fabs(x->p - cycles->p) < most.p && 2 * fabs(x->q - cycles->q) < most.q;
        flat &= 2 * fabs(x->e_mag - cycles->e_mag) < most.e_mag;
        flat &= 2 * fabs(x->omega - cycles->omega) < most.omega;
        flat &= x->ripple < most.ripple && x->unrest < most.unrest && x->dc < most.dc;
    }
    return flat;
}
