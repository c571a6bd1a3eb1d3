/* Powers and exponentials of a circuit's small matrices.
 *
 * A matrix is stored column by column, and its number of rows is a multiple of four. A square one
 * is padded with zeros to such a `size`.
 */
#ifndef PLANT_MATRIX_H
#define PLANT_MATRIX_H

/* Return a bound on the size of the eigenvalues: the n-th root of the norm of the n-th power. Each
 * squaring doubles n and tightens it. They stop once it is under `enough`. `room` holds two
 * matrices.
 */
double plant_matrix_radius(const double *matrix, int size, int squarings, double enough,
                           double *room);

/* Write exp(matrix) - 1. `room` holds two matrices.
 *
 * It sums the Taylor series on a step that is halved until the series is exact. Without the 1, no
 * digit of a slow mode is lost as the step is doubled back, however stiff the matrix is.
 */
void plant_matrix_exponential(const double *matrix, int size, double *change, double *room);

#endif
