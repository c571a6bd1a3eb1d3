/* The circuit over any part of a sample.
 *
 * The time is written in digits of `digit_bits` bits, to PLANT_TIME_BITS bits in all. The ladder
 * has M for each value of each digit, from the first digit on, and M(a + b) = M(a) M(b). What is
 * left of the time, under 2 ns at 10 kHz, is a straight line. However stiff the circuit is, no such
 * step can grow.
 */
#ifndef PLANT_LADDER_H
#define PLANT_LADDER_H

#include "plant_circuit.h"

#define PLANT_TIME_BITS 16

/* Write M(time) given, for a time up to 1. This uses `given` up. */
void plant_ladder_move(const plant_circuit *circuit, double time, double *given, double *x);

/* Return M(time) if the ladder holds it, and else NULL. */
const double *plant_ladder_rung(const plant_circuit *circuit, double time);

#endif
