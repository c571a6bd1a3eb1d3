#include "plant_poles.h"

#include <string.h>

#include "plant_math.h"

enum { FIRST_POLE_PROBE = 3 };

/* The share of a span after which a current is zero, by linear interpolation; 2 if it never is. */
static double zero_crossing(double before, double after)
{
    if (fabs(before) < 1e-6) return 0;
    return before * after <= 0 ? before / (before - after) : 2;
}

__attribute__((noinline)) static int open_poles(const plant_circuit *circuits, int present,
                                                double *x, const plant_pattern *patterns,
                                                const plant_cubic *source, double now,
                                                double until)
{
    for (;;) {
        const plant_circuit *circuit = &circuits[present];
        const size_t bytes = (size_t)circuit->states * sizeof *x;
        const plant_vec v_now = plant_cubic_shift(source, now).d[0];
        const plant_vec v_end = plant_cubic_shift(source, until).d[0];
        double ahead[PLANT_MAX_STATES], soonest = 2;

        memcpy(ahead, x, bytes);
        plant_circuit_advance(circuit, ahead, patterns, source, now, until);
        for (int pole = 0; pole < circuit->pole_count; pole++) {
            const int probe = FIRST_POLE_PROBE + pole;
            const double share = zero_crossing(plant_circuit_probe(circuit, probe, x, v_now),
                                               plant_circuit_probe(circuit, probe, ahead, v_end));
            if (share < soonest) {
                soonest = share;
                present = circuit->opened[pole];
            }
        }
        if (soonest > 1) {
            memcpy(x, ahead, bytes);
            return present;
        }
        const double zero = now + soonest * (until - now);
        plant_circuit_advance(circuit, x, patterns, source, now, zero);
        plant_circuit_enter(&circuits[present], x);
        now = zero;
    }
}

int plant_poles_advance(const plant_circuit *circuits, int present, double *x,
                        const plant_pattern *patterns, const plant_cubic *source, double from,
                        double until)
{
    if (circuits[present].pole_count)
        return open_poles(circuits, present, x, patterns, source, from, until);
    plant_circuit_advance(&circuits[present], x, patterns, source, from, until);
    return present;
}
