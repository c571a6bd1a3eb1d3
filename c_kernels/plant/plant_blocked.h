/* Bridges with their gates off and all their diodes blocking, as after a trip.
 *
 * The walk through such a sample is linear in the source, the state and the other bridges' voltages.
 * So it is taken once for each column, and a sample is then one product, for as long as no diode
 * can conduct. A large circuit's columns are spread over many samples, so that no step is late.
 */
#ifndef PLANT_BLOCKED_H
#define PLANT_BLOCKED_H

#include "plant_circuit.h"

#define PLANT_BLOCKED_LOOKS 4

/* A run has one. It begins again when the topology changes, or a bridge starts or stops. */
typedef struct plant_blocked {
    double *step;  /* of the size of M */
    double *looks; /* e after each quarter: [bridge][column][look][axis] */
    const double *topology; /* its M(1) */
    int stopped;            /* a bit for each bridge */
    int columns;            /* how many are ready */
} plant_blocked;

/* Advance by a whole sample, and return 1. Or return 0, if that takes a walk. */
int plant_blocked_step(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                       const plant_cubic *source);

#endif
