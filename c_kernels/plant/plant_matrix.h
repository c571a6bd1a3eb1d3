/* Products, powers and exponentials of a circuit's small matrices.
 *
 * A matrix is stored column by column, and its number of rows is a multiple of four. A square one
 * is padded with zeros to such a `size`.
 */
#ifndef PLANT_MATRIX_H
#define PLANT_MATRIX_H

/* product = left right, for `count` left matrices that follow each other, and as many products.
 * The columns of `right` lie `stride` numbers apart. Its zeros cost nothing.
 */
void plant_matrix_products(const double *left, int count, int rows, int inner, const double *right,
                           int stride, int columns, double *product);

/* Return a bound on the size of the eigenvalues: the n-th root of the norm of the n-th power. Each
 * squaring doubles n and tightens it. They stop once it is under `enough`. `room` holds two
 * matrices.
 */
double plant_matrix_radius(const double *matrix, int size, int squarings, double enough,
                           double *room);

/* Write exp(time matrix) - 1 for each of `count` times. `room` holds two matrices.
 *
 * The times share the terms of one Taylor series, on a step that is halved until the series is
 * exact. Without the 1, no digit of a slow mode is lost as the step is doubled back, however stiff
 * the matrix is.
 */
void plant_matrix_exponentials(const double *matrix, int size, const double *times, int count,
                               double *changes, double *room);

#endif
