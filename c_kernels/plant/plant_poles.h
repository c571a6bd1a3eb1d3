/* Breakers and faults that open as real ones do: each pole when its own current passes zero. */
#ifndef PLANT_POLES_H
#define PLANT_POLES_H

#include "plant_circuit.h"

/* Advance within a sample, and open each waiting pole at its current's zero. Returns the
 * topology that holds at the end.
 */
const plant_circuit *plant_poles_advance(const plant_circuit *circuit, double *x,
                                         const plant_pattern *patterns, const plant_cubic *source,
                                         double from, double until);

#endif
