/* A circuit's step M(t) over one sample, as a polynomial for each segment of that sample.
 *
 *   M(t) = first exp(generator t)
 *
 * The matrices are stored as plant_matrix.h says. An averaged bridge takes whole steps until its
 * gates open, so many runs need only M(1). The terms may then wait until they are first asked for.
 * They are large, so the topologies of one run may take turns in the same memory.
 */
#ifndef PLANT_TABLE_H
#define PLANT_TABLE_H

#define PLANT_TERMS 6

/* The positions in a segment at which its polynomial is exact, and the weight of the value at each
 * of them in each power's term.
 */
typedef struct { double nodes[PLANT_TERMS], weights[PLANT_TERMS][PLANT_TERMS]; } plant_table_fit;

/* How many matrices of the generator's size the work takes. */
#define PLANT_TABLE_ROOM 15

/* What the terms of a table follow from. */
typedef struct {
    const double *generator, *first;
    int size, rows; /* of those two */
    const plant_table_fit *fit;
    double *room;
    const double **holder; /* if tables take turns: the generator whose terms the memory holds */
    int begun, done;
} plant_table_work;

/* A matrix over the time of a sample: [segment][column][power of the position in it][row]. */
typedef struct {
    double *terms;
    int segments, columns;
    plant_table_work *work; /* only M(t) has this. Other tables come with their terms */
} plant_table;

/* Write M(time) in so many equal steps, without the terms. `room` holds three generators. */
void plant_table_exact(const plant_table *table, double time, int steps, double *room, double *m);

/* Write the terms, unless they are there. Threads may share a table that does not take turns. */
void plant_table_fill(const plant_table *table);

#endif
