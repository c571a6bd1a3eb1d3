/* The circuits of a run. Poles open in any order and bridges stop at any time, so there can be very
 * many. Each is built only when it is needed, by plant/topologies.py, which also gives the numbers.
 */
#ifndef PLANT_TOPOLOGIES_H
#define PLANT_TOPOLOGIES_H

#include "plant_circuit.h"

/* A set of bridges is one word. */
#define PLANT_MAX_BRIDGES 64

typedef struct plant_topologies {
    const plant_circuit *newest; /* of those that are built. Each leads to an `older` one */
    void *builder;
    const plant_circuit *(*build)(void *builder, int number, uint64_t blocked); /* NULL: failed */
    void (*add_ladder)(void *builder, const plant_circuit *circuit);
    double *room[2]; /* for a walk: each holds two columns of M for each bridge */
    int paced;  /* it cannot wait for a circuit that would only be quicker */
    int failed; /* the run must end */
} plant_topologies;

/* Return another circuit of the same run. If that cannot be had, return the given one. */
const plant_circuit *plant_topologies_find(const plant_circuit *circuit, int number,
                                           uint64_t blocked);

/* Have the circuit's ladder ready. Returns 0 if it cannot be had. */
int plant_topologies_ladder(const plant_circuit *circuit);

#endif
