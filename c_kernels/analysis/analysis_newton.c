#include "analysis_newton.h"

#include <math.h>
#include <string.h>

#include "../plant/plant_math.h"

#define MOST_JACOBIANS 40
#define FINE_STEP 1e-6
#define QUICK 0.05 /* a step's length, over that of the step before */

void analysis_jacobian(const analysis_function *function, const double *x)
{
    const int n = function->size;
    const double per_span = 0.5 / function->step;
    double moved[n], below[n];
    memcpy(moved, x, (size_t)n * sizeof *x);
    for (int m = 0; m < n; m++) {
        double *column = function->jacobian + m * n;
        moved[m] = x[m] + function->step;
        function->f(function->context, moved, column);
        moved[m] = x[m] - function->step;
        function->f(function->context, moved, below);
        moved[m] = x[m];
        for (int k = 0; k < n; k++) column[k] = (column[k] - below[k]) * per_span;
    }
}

/* Forward differences take half the work, and are good enough to find the way to a root. */
static void rough_jacobian(const analysis_function *function, const double *x)
{
    const int n = function->size;
    const double per_step = 1 / function->step;
    double moved[n], here[n];
    memcpy(moved, x, (size_t)n * sizeof *x);
    function->f(function->context, x, here);
    for (int m = 0; m < n; m++) {
        double *column = function->jacobian + m * n;
        moved[m] = x[m] + function->step;
        function->f(function->context, moved, column);
        moved[m] = x[m];
        for (int k = 0; k < n; k++) column[k] = (column[k] - here[k]) * per_step;
    }
}

static void swap(double *x, double *y)
{
    const double kept = *x;
    *x = *y;
    *y = kept;
}

static void take_away(double *restrict from, const double *restrict column, double weight,
                      int first, int end)
{
    for (int k = first; k < end; k++) from[k] -= column[k] * weight;
}

/* LU factors in place, with partial pivoting. Returns the sign of the determinant. */
PLANT_HOT static int factor(double *a, int n, int *pivots)
{
    int sign = 1;
    for (int m = 0; m < n; m++) {
        double *column = a + m * n;
        int best = m;
        for (int k = m + 1; k < n; k++)
            if (fabs(column[k]) > fabs(column[best])) best = k;
        pivots[m] = best;
        for (int c = 0; c < n && best != m; c++) swap(&a[c * n + m], &a[c * n + best]);
        if (!(fabs(column[m]) > 0)) return 0;
        sign *= (best != m) != (column[m] < 0) ? -1 : 1;

        for (int k = m + 1; k < n; k++) column[k] /= column[m];
        for (int c = m + 1; c < n; c++) {
            const double weight = a[c * n + m];
            if (weight != 0) take_away(a + c * n, column, weight, m + 1, n);
        }
    }
    return sign;
}

/* Newton's step from x, with the factored Jacobian. Returns its length. */
static double newton_step(const analysis_function *function, const int *pivots, const double *x,
                          double *move)
{
    const int n = function->size;
    const double *a = function->jacobian;
    double squares = 0;
    function->f(function->context, x, move);
    for (int m = 0; m < n; m++) swap(&move[m], &move[pivots[m]]);
    for (int m = 0; m < n; m++) take_away(move, a + m * n, move[m], m + 1, n);
    for (int m = n - 1; m >= 0; m--) {
        move[m] /= a[m * n + m];
        take_away(move, a + m * n, move[m], 0, m);
        squares += move[m] * move[m];
    }
    return sqrt(squares);
}

/* Progress is measured by the next Newton step, which does not depend on the scale of f. While the
 * steps shrink quickly, the Jacobian is good enough to be kept.
 */
static int follow_newton(const analysis_function *function, double *x, double tolerance,
                         void (*differentiate)(const analysis_function *, const double *))
{
    const int n = function->size;
    double move[n], trial[n], remaining[n], length = 0;
    int pivots[n], sign = 0, kept = 0;

    for (int jacobians = 0; kept || jacobians < MOST_JACOBIANS;) {
        if (!kept) {
            differentiate(function, x);
            jacobians++;
            if (!(sign = factor(function->jacobian, n, pivots))) return 0;
            length = newton_step(function, pivots, x, move);
        }
        double left = NAN;
        for (double share = 1; !(left < length || left < tolerance); share /= 2) {
            if (share < 1e-3) return 0;
            for (int k = 0; k < n; k++) trial[k] = x[k] - share * move[k];
            left = newton_step(function, pivots, trial, remaining);
            if (kept) break;
        }
        if (left < length || left < tolerance)
            for (int k = 0; k < n; k++) x[k] = trial[k] - (left < tolerance ? remaining[k] : 0);
        if (left < tolerance) return sign;
        kept = left < QUICK * length;
        memcpy(move, remaining, (size_t)n * sizeof *move);
        length = left;
    }
    return 0;
}

/* The error of a forward difference is as large as its step. That can hide a mode as slow as a
 * generator's field, so a stall is then tried again with central ones.
 */
int analysis_find_root(const analysis_function *function, double *x, double tolerance)
{
    double first[function->size];
    memcpy(first, x, sizeof first);
    const int sign = follow_newton(function, x, tolerance, rough_jacobian);
    if (sign || function->step <= FINE_STEP) return sign;
    memcpy(x, first, sizeof first);
    return follow_newton(function, x, tolerance, analysis_jacobian);
}
