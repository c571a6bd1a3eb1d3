/* M(1) without the entries that are too small to count.
 *
 * In a balanced network both axes share one matrix, and in a large one a vector depends only on
 * those near to it. So the states are taken as vectors, and those in tiles of neighbours. Each tile
 * has its own list of inputs. An input is a vector x of what is given, or j x, or the conjugate of
 * either. Those four serve any circuit, with any two states as a vector. An input that is not
 * among what is given, with its axes side by side, is derived from it and follows it.
 */
#ifndef PLANT_BAND_H
#define PLANT_BAND_H

#define PLANT_TILE 8

typedef struct {
    int given_count, derived_count, tile_count;
    const int *columns;    /* for each number that is derived, */
    const double *signs;   /* and its sign */
    const int *rows;       /* for each axis of each vector of each tile. Past the last, -1 */
    const int *ends;       /* of each tile's part of the next two, which has an even length: */
    const int *taken;      /* where an input begins, */
    const double *weights; /* and its weight in each vector */
} plant_band;

void plant_band_multiply(const plant_band *band, const double *given, double *product);

#endif
