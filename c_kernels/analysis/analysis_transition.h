/* The exact step of a balanced circuit, for space vectors as complex numbers. */
#ifndef ANALYSIS_TRANSITION_H
#define ANALYSIS_TRANSITION_H

#include "../plant/plant_vec.h"

/* x' = a x + b u + f v, as plant/network.py has it. Each matrix is stored row by row. */
typedef struct {
    int states, bridges;
    int vectors; /* the first so many pairs of states are those of a balanced circuit */
    const double *a, *b, *f, *entry;
} analysis_circuit;

/* Write a row for each vector: its value after `h`, from the vectors, each held u, a source v that
 * turns at `omega`, and each step of u. The step of bridge n comes after `delays[n]` of that time.
 */
void analysis_transition(const analysis_circuit *circuit, double h, double omega,
                         const double *delays, plant_vec *transition);

#endif
