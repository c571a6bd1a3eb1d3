/* The linear circuit behind the bridge, advanced by its matrix exponential.
 *
 *   x(t) = M(t) (x(0), u, v, v', v'', v''')
 *
 * x is (i, e, ig) in the stationary frame, u the bridge voltage, v the grid's cubic, and t is in
 * samples. Python tabulates M over [0, 1] as piecewise polynomials, so an edge may fall anywhere.
 */
#ifndef PLANT_CIRCUIT_H
#define PLANT_CIRCUIT_H

#include "plant_bridge.h"
#include "plant_grid.h"

#define PLANT_STATES 6
#define PLANT_COLUMNS 16
#define PLANT_TERMS 6

typedef struct { double x[PLANT_STATES]; } plant_state;
typedef struct { plant_state columns[PLANT_COLUMNS]; } plant_matrix;

/* Each column of M as a polynomial in the position within the segment, constant term first. */
typedef struct { plant_state terms[PLANT_COLUMNS][PLANT_TERMS]; } plant_segment;

typedef struct {
    plant_matrix whole; /* M(1) */
    const plant_segment *segments;
    int segment_count;
    double vdc;
} plant_circuit;

/* Advance by `until` samples, at most one. An open leg is left to its diodes. */
void plant_circuit_advance(const plant_circuit *circuit, plant_state *state, plant_pattern *pattern,
                           const plant_cubic *source, double until);

#endif
