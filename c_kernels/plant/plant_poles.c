#include "plant_poles.h"

#include "plant_diodes.h"
#include "plant_quad.h"
#include "plant_topologies.h"
#include "plant_walk.h"

#define NEAR_ZERO 0.5

static inline void advance_circuit(const plant_circuit *circuit, double *x,
                                   const plant_pattern *patterns, const plant_cubic *source,
                                   double from, double to)
{
    int walks = to - from < 1;
    for (int b = 0; b < circuit->bridges; b++) walks |= patterns[b].any_open;
    if (walks)
        plant_walk(circuit, x, patterns, source, from, to);
    else
        plant_circuit_step(circuit, x, patterns, source);
}

/* The share of a span after which a current is zero, by linear interpolation; 2 if it never is. */
static double zero_crossing(double before, double after)
{
    if (fabs(before) < 1e-6) return 0;
    return before * after <= 0 ? before / (before - after) : 2;
}

static inline void pole_currents(const plant_circuit *circuit, const double *x,
                                 const plant_cubic *source, double time, double *currents)
{
    const plant_cubic v = plant_cubic_shift(source, time);
    double given[circuit->columns + 2], phases[3];
    plant_circuit_given(circuit, x, &v, given);
    for (int pole = 0; pole < circuit->poles.count; pole++) {
        plant_circuit_probe(circuit, &circuit->poles, pole, given, phases);
        currents[pole] = phases[0];
    }
}

PLANT_HOT static const plant_circuit *open_poles(const plant_circuit *circuit, double *x,
                                                 const plant_pattern *patterns,
                                                 const plant_cubic *source, double now,
                                                 double until)
{
    for (;;) {
        const int count = circuit->poles.count;
        double ahead[circuit->rows], before[count + 1], after[count + 1], soonest = 2;
        int first = 0;

        copy_rows(ahead, x, circuit->rows);
        advance_circuit(circuit, ahead, patterns, source, now, until);
        pole_currents(circuit, x, source, now, before);
        pole_currents(circuit, ahead, source, until, after);
        for (int pole = 0; pole < count; pole++) {
            const double share = zero_crossing(before[pole], after[pole]);
            first = share < soonest ? pole : first;
            soonest = lesser(soonest, share);
        }
        if (soonest > 1 || circuit->topologies->failed) {
            copy_rows(x, ahead, circuit->rows);
            return circuit;
        }
        const double zero = now + soonest * (until - now);
        const plant_cubic v = plant_cubic_shift(source, zero);
        advance_circuit(circuit, x, patterns, source, now, zero);
        circuit = plant_topologies_find(circuit, circuit->opened[first], 0);
        plant_circuit_enter(circuit, x, &v);
        now = zero;
    }
}

/* Behind a filter that lets the ripple through, a pole's current is no straight line. So while it
 * is near zero, go from edge to edge.
 */
__attribute__((noinline)) static const plant_circuit *
open_poles_by_edges(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                    const plant_cubic *source, double now, double until)
{
    double ahead[circuit->rows], currents[circuit->poles.count], levels[3], least = INFINITY;
    copy_rows(ahead, x, circuit->rows);
    const plant_circuit *then = open_poles(circuit, ahead, patterns, source, now, until);
    pole_currents(circuit, x, source, now, currents);
    for (int pole = 0; pole < circuit->poles.count; pole++)
        least = lesser(least, fabs(currents[pole]));
    if (then == circuit && least > NEAR_ZERO) {
        copy_rows(x, ahead, circuit->rows);
        return circuit;
    }
    for (double next; now + SLIVER < until; now = next) {
        next = lesser(now + 1.0 / DIODE_STEPS, until);
        for (int b = 0; b < circuit->bridges; b++)
            next = plant_pattern_levels(&patterns[b], now + SLIVER, next, levels);
        circuit = open_poles(circuit, x, patterns, source, now, next);
    }
    return circuit;
}

const plant_circuit *plant_poles_advance(const plant_circuit *circuit, double *x,
                                         const plant_pattern *patterns, const plant_cubic *source,
                                         double from, double until)
{
    if (circuit->poles.count && circuit->rippling)
        return open_poles_by_edges(circuit, x, patterns, source, from, until);
    if (circuit->poles.count) return open_poles(circuit, x, patterns, source, from, until);
    advance_circuit(circuit, x, patterns, source, from, until);
    return circuit;
}
