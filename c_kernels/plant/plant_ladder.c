#include "plant_ladder.h"

#include <string.h>

#include "plant_math.h"
#include "plant_quad.h"
#include "plant_topologies.h"

enum { TICKS = 1 << PLANT_TIME_BITS };

/* The digit's last bit is bit `shift` of the ticks. */
static inline const double *rung_of(const plant_circuit *circuit, int shift, int digit)
{
    const int bits = circuit->digit_bits, place = (PLANT_TIME_BITS - shift) / bits - 1;
    const size_t cells = (size_t)circuit->rows * (size_t)circuit->columns;
    return circuit->ladder + (size_t)(place * ((1 << bits) - 1) + digit - 1) * cells;
}

const double *plant_ladder_rung(const plant_circuit *circuit, double time)
{
    const int ticks = (int)(time * TICKS), bits = circuit->digit_bits;
    if (ticks == TICKS) return circuit->whole;
    if (ticks == 0 || ticks != time * TICKS || !plant_topologies_ladder(circuit)) return NULL;
    const int shift = __builtin_ctz((unsigned)ticks) / bits * bits;
    return ticks >> shift >> bits ? NULL : rung_of(circuit, shift, ticks >> shift);
}

PLANT_HOT static void climb(const plant_circuit *circuit, double time, double *given, double *x)
{
    const int rows = circuit->rows, columns = circuit->columns, bits = circuit->digit_bits;
    const int ticks = (int)(time * TICKS);
    double *state = given + PLANT_SOURCE_COLUMNS;
    for (int shift = PLANT_TIME_BITS - bits; shift >= 0; shift -= bits) {
        const int digit = ticks >> shift & ((1 << bits) - 1);
        if (!digit) continue;
        multiply(rung_of(circuit, shift, digit), rows, given, columns, x);
        if (time * TICKS == ticks >> shift << shift) return;
        *(plant_cubic *)given =
            plant_cubic_shift((plant_cubic *)given, (double)(digit << shift) / TICKS);
        memcpy(state, x, (size_t)circuit->states * sizeof *x);
    }
    const double left = time * TICKS - ticks;
    multiply(rung_of(circuit, 0, 1), rows, given, columns, x);
    for (int n = 0; n < circuit->states; n++) x[n] = state[n] + left * (x[n] - state[n]);
}

__attribute__((noinline)) void plant_ladder_move(const plant_circuit *circuit, double time,
                                                 double *given, double *x)
{
    if (time < 1 && plant_topologies_ladder(circuit))
        climb(circuit, time, given, x);
    else
        multiply(circuit->whole, circuit->rows, given, circuit->columns, x);
}
