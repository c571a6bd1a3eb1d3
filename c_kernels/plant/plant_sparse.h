/* Sparse factors L D U, whose cells are 2 x 2 blocks.
 *
 * plant/factors.py has SuperLU choose the pivots, and finds the cells that fill in. The values
 * change with the step and with the limiters, so the kernel factors them anew on that pattern.
 */
#ifndef PLANT_SPARSE_H
#define PLANT_SPARSE_H

#include "plant_vec.h"

/* A linear map of the plane, by what it makes of 1 and of j. */
typedef struct { plant_vec of_re, of_im; } plant_block;

/* Rows and columns are numbered by their pivots. The cells of L come first, row by row, then those
 * of D, and then those of U.
 */
typedef struct {
    int size, cells;
    const int *rows, *columns;        /* of each cell */
    const int *lower, *upper;         /* the first cell of each row, and the end of the last */
    const int *equations, *unknowns;  /* of each pivot */
    int *places;                      /* room for `size` values */
    plant_vec *work;                  /* likewise */
} plant_sparsity;

/* Replace a matrix by its factors. */
void plant_sparse_factor(const plant_sparsity *sparsity, plant_block *cells);

/* Replace the right side by the solution. */
void plant_sparse_solve(const plant_sparsity *sparsity, const plant_block *factors, plant_vec *x);

#endif
