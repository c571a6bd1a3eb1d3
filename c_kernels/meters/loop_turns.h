/* Where a signal turns, with a travel of more than `least` before the turn and after it. */
#ifndef LOOP_TURNS_H
#define LOOP_TURNS_H

#include <stdint.h>

/* Writes their places in order, and returns how many there are. `turns` has room for `count`. */
int64_t loop_turns(const double *x, int64_t count, double least, int64_t *turns);

#endif
