/* Matrices, four rows at a time. Each is stored column by column, with its rows padded to fours.
 *
 * Every row is summed in the same order whatever the processor, so the bits are the same.
 */
#ifndef PLANT_QUAD_H
#define PLANT_QUAD_H

#include "plant_circuit.h"

typedef double plant_quad __attribute__((vector_size(32), aligned(8), may_alias));

#define QUAD(array, first) (*(plant_quad *)((array) + (first)))

/* The polynomial in s whose terms begin at `terms`, `step` numbers apart. */
#define QUAD_POLYNOMIAL(terms, step, s)                                                           \
    (((((QUAD(terms, 5 * (step)) * (s) + QUAD(terms, 4 * (step))) * (s) + QUAD(terms, 3 * (step))) \
       * (s) + QUAD(terms, 2 * (step))) * (s) + QUAD(terms, step)) * (s) + QUAD(terms, 0))

static inline void multiply_quads(const double *matrix, int rows, const double *given, int columns,
                                  double *product, const int quads)
{
    plant_quad sums[3] = {{0}};
    for (int k = 0; k < columns; k += 2, matrix += 2 * rows)
        for (int n = 0; n < quads; n++)
            sums[n] += given[k] * QUAD(matrix, 4 * n) + given[k + 1] * QUAD(matrix, rows + 4 * n);
    for (int n = 0; n < quads; n++) QUAD(product, 4 * n) = sums[n];
}

/* A large matrix does not fit the cache, so it is read in the order in which it is stored. */
static inline void multiply_by_columns(const double *matrix, int rows, const double *given,
                                       int columns, double *restrict product)
{
    for (int row = 0; row < rows; row += 4) QUAD(product, row) = (plant_quad){0};
    for (int k = 0; k < columns; k += 2, matrix += 2 * rows) {
        const double first = given[k], second = given[k + 1];
        for (int row = 0; row < rows && (first != 0 || second != 0); row += 4)
            QUAD(product, row) += first * QUAD(matrix, row) + second * QUAD(matrix, rows + row);
    }
}

/* product = matrix given. The number of columns is even. */
static inline void multiply(const double *matrix, int rows, const double *given, int columns,
                            double *restrict product)
{
    if (rows > 256) {
        multiply_by_columns(matrix, rows, given, columns, product);
        return;
    }
    int row = 0;
    for (; row + 12 <= rows; row += 12)
        multiply_quads(matrix + row, rows, given, columns, product + row, 3);
    if (rows - row == 8) multiply_quads(matrix + row, rows, given, columns, product + row, 2);
    if (rows - row == 4) multiply_quads(matrix + row, rows, given, columns, product + row, 1);
}

static inline void copy_rows(double *restrict to, const double *restrict from, int rows)
{
    for (int row = 0; row < rows; row += 4) QUAD(to, row) = QUAD(from, row);
}

#endif
