#include "plant_matrix.h"

#include <string.h>

#include "plant_math.h"
#include "plant_quad.h"

#define LARGEST_SERIES_NORM 0.5
#define LEAST_TERM 1e-18
#define SMALLEST_WEIGHT 1e-150 /* smaller numbers would lead to subnormal ones, which are slow */

static void square_product(const double *left, const double *right, int size, double *product)
{
    for (int n = 0; n < size * size; n += size) multiply(left, size, right + n, size, product + n);
}

/* Frobenius's norm, which is no less than the size of any eigenvalue. */
static inline double norm_of(const double *matrix, int size)
{
    plant_quad squares[4] = {{0}};
    for (int n = 0; n < size * size; n += 16)
        for (int k = 0; k < 4; k++) squares[k] += QUAD(matrix, n + 4 * k) * QUAD(matrix, n + 4 * k);
    const plant_quad sum = squares[0] + squares[1] + squares[2] + squares[3];
    return sqrt(sum[0] + sum[1] + sum[2] + sum[3]);
}

PLANT_HOT static double radius_of(const double *matrix, int size, int squarings, double enough,
                                  double *room)
{
    double *scaled = room, *power = room + size * size, logarithm = 0;
    for (int done = 0;; done++, matrix = power) {
        const double norm = norm_of(matrix, size), per_norm = 1 / norm;
        logarithm += ldexp(log(norm), -done);
        if (done == squarings || !(exp(logarithm) >= enough && norm > 0)) return exp(logarithm);
        for (int n = 0; n < size * size; n++) {
            const double x = per_norm * matrix[n];
            scaled[n] = fabs(x) < SMALLEST_WEIGHT ? 0 : x;
        }
        square_product(scaled, scaled, size, power);
    }
}

double plant_matrix_radius(const double *matrix, int size, int squarings, double enough,
                           double *room)
{
    return radius_of(matrix, size, squarings, enough, room);
}

PLANT_HOT static void exponential_of(const double *matrix, int size, double *change, double *room)
{
    const int cells = size * size;
    const double norm = norm_of(matrix, size);
    double *term = room, *next = room + cells;
    int halvings = 0;
    while (ldexp(norm, -halvings) > LARGEST_SERIES_NORM && isfinite(norm)) halvings++;
    memset(change, 0, (size_t)cells * sizeof *change);
    memcpy(next, matrix, (size_t)cells * sizeof *next);

    for (int power = 1;; power++) {
        const double factor = ldexp(1, -halvings) / power;
        for (int n = 0; n < cells; n++) change[n] += term[n] = factor * next[n];
        if (!(norm_of(term, size) > LEAST_TERM)) break;
        square_product(term, matrix, size, next);
    }
    for (int done = 0; done < halvings; done++) {
        square_product(change, change, size, room);
        for (int n = 0; n < cells; n++) change[n] = 2 * change[n] + room[n];
    }
}

void plant_matrix_exponential(const double *matrix, int size, double *change, double *room)
{
    exponential_of(matrix, size, change, room);
}
