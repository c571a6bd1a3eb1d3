/* The fast path's kernels, with one inverter in each lane of a vector: 16 with AVX-512, 8 with AVX2,
 * and else 4.
 *
 * build.py puts lanes_numbers.h first, then the firmware's own sources of the law, then lanes.c.
 */
#ifndef LANES_H
#define LANES_H

/* Write this build's loop_lanes. */
void lanes_describe(void *lanes);

#endif
