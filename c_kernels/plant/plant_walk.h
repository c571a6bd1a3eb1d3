/* The circuit from edge to edge. This is slow, but it serves for any part of any pattern. */
#ifndef PLANT_WALK_H
#define PLANT_WALK_H

#include "plant_circuit.h"

/* Advance from one time in the sample to another. An open leg is left to its diodes. */
void plant_walk(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                const plant_cubic *source, double from, double to);

#endif
