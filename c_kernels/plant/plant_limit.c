#include "plant_limit.h"

#include "plant_diodes.h"
#include "plant_poles.h"
#include "plant_quad.h"

/* The filter's resonance can lift the current between two samples, though not by a quarter. */
#define SAFE_SHARE 0.8

double plant_limit_safe_current(const plant_limit *limit, double vdc)
{
    return greater(SAFE_SHARE * (limit->current - limit->ripple * vdc), 0);
}

void plant_limit_next(plant_limit *limit, const plant_bridge *bridge, int part, int parts)
{
    limit->period = bridge->period * parts;
    limit->period_start = part ? limit->period_start - 1 : -bridge->second_half * parts;
    limit->open_until = greater(limit->open_until - 1, 0);
    limit->share = 0;
}

static void open_bridge(plant_limit *limit, plant_pattern *pattern, double from)
{
    const double periods = floor((from - limit->period_start) / limit->period + 1e-6) + 1;
    const double until = limit->period_start + periods * limit->period;
    limit->open_until = fabs(until - 1) < SLIVER ? 1 : until;
    limit->share += lesser(limit->open_until, 1) - from;
    plant_pattern_cut(pattern, from, lesser(limit->open_until, 1));
}

/* The share of a short span after which some leg's current passes the limit; 2 if none does. */
static double passing(double limit, plant_vec before, plant_vec after)
{
    double first[3], last[3], soonest = 2;
    vec_to_phases(before, first);
    vec_to_phases(after, last);
    for (int leg = 0; leg < 3; leg++) {
        const double from = last[leg] < 0 ? -first[leg] : first[leg], to = fabs(last[leg]);
        if (to > limit) soonest = lesser(soonest, from < limit ? (limit - from) / (to - from) : 0);
    }
    return soonest;
}

__attribute__((noinline)) int plant_limit_cut(plant_limit *limits, const plant_circuit *circuit,
                                              const double *start, plant_pattern *patterns,
                                              const plant_cubic *source)
{
    const int bridges = circuit->bridges, rows = circuit->rows;
    int acted = 0;
    for (int b = 0; b < bridges; b++)
        if (limits[b].open_until > 0 && !(circuit->blocked >> b & 1)) {
            open_bridge(&limits[b], &patterns[b], 0);
            acted = 1;
        }

    double x[rows], ahead[rows];
    copy_rows(x, start, rows);
    for (double now = 0; now + SLIVER < 1;) {
        double levels[bridges][3], next = lesser(now + 1.0 / DIODE_STEPS, 1), soonest = 2;
        for (int b = 0; b < bridges; b++)
            next = plant_pattern_levels(&patterns[b], now + SLIVER, next, levels[b]);
        copy_rows(ahead, x, rows);
        const plant_circuit *then =
            plant_poles_advance(circuit, ahead, patterns, source, now, next);

        int first = -1;
        for (int b = 0; b < bridges; b++) {
            const plant_limit *limit = &limits[b];
            const int gates_off = patterns[b].gates_off && open_legs(levels[b]) == 3;
            if (limit->current == 0 || gates_off || limit->open_until > now + SLIVER) continue;
            const double share =
                passing(limit->current, filter_of(x, b)->i, filter_of(ahead, b)->i);
            if (share < soonest) {
                soonest = share;
                first = b;
            }
        }
        if (first < 0) {
            copy_rows(x, ahead, rows);
            circuit = then;
        } else {
            next = now + soonest * (next - now);
            circuit = plant_poles_advance(circuit, x, patterns, source, now, next);
            open_bridge(&limits[first], &patterns[first], next);
            acted = 1;
        }
        now = next;
    }
    return acted;
}
