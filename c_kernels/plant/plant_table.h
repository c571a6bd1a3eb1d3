/* A circuit's step M(t) over one sample, as a polynomial for each segment of that sample.
 *
 *   M(t) = first exp(generator t)
 *
 * The matrices are stored as plant_matrix.h says.
 */
#ifndef PLANT_TABLE_H
#define PLANT_TABLE_H

#define PLANT_TERMS 6

/* A matrix over the time of a sample: [segment][column][power of the position in it][row]. */
typedef struct { const double *terms; int segments, columns; } plant_table;

/* The positions in a segment at which its polynomial is exact, and the weight of the value at each
 * of them in each power's term.
 */
typedef struct { double nodes[PLANT_TERMS], weights[PLANT_TERMS][PLANT_TERMS]; } plant_table_fit;

/* How many matrices of the generator's size the work takes. */
#define PLANT_TABLE_ROOM 14

/* Write the terms of a table. `whole` holds `first` before, and M(1) after. */
void plant_table_fill(const double *generator, int size, const plant_table_fit *fit, int segments,
                      int columns, int rows, double *terms, double *whole, double *room);

#endif
