#include "plant_forecast.h"

#include "plant_diodes.h"
#include "plant_quad.h"

enum { FORECAST_ROWS = 4 * PLANT_TERMS, OCTETS = FORECAST_ROWS / 8 };

/* F is in single precision, which is ample, and keeps that of twelve inverters in the cache. */
typedef float forecast_octet __attribute__((vector_size(32), aligned(4), may_alias));

/* A forecast, with the steps up to some time in it. `level` is what the legs then have. */
typedef struct {
    plant_forecast now;
    const double *g;
    double vdc, level[3];
} forecast_path;

static inline forecast_path begin_path(const plant_circuit *circuit, int unit,
                                           const plant_forecast *forecast,
                                           const plant_pattern *pattern)
{
    return (forecast_path){*forecast, circuit->own_step + FORECAST_ROWS * unit, pattern->vdc,
                             {pattern->duty[0], pattern->duty[1], pattern->duty[2]}};
}

/* Add g(t - at) times a step of the levels. Horner's scheme shifts the polynomial. */
static inline void add_step(forecast_path *path, double at, plant_vec rise)
{
    const plant_quad du = path->vdc * (plant_quad){rise.re, rise.im, rise.re, rise.im};
    plant_quad g[PLANT_TERMS];
    for (int n = 0; n < PLANT_TERMS; n++) g[n] = QUAD(path->g, 4 * n);
#pragma GCC unroll 8
    for (int done = 0; done < PLANT_TERMS - 1; done++)
        for (int n = PLANT_TERMS - 2; n >= done; n--) g[n] -= at * g[n + 1];
    for (int n = 0; n < PLANT_TERMS; n++) QUAD(path->now.terms, 4 * n) += du * g[n];
}

static inline plant_look look_at(const forecast_path *path, double at)
{
    const plant_quad x = QUAD_POLYNOMIAL(path->now.terms, 4, at);
    return (plant_look){{x[0], x[1]}, {x[2], x[3]}, at};
}

PLANT_HOT void plant_forecast_begin(const plant_circuit *circuit, const double *x,
                                    const plant_pattern *patterns, const plant_cubic *source,
                                    int first, int end, plant_forecast *forecasts)
{
    const int columns = circuit->columns;
    double given[columns + 2];
    plant_vec *u = plant_circuit_given(circuit, x, source, given);
    for (int b = 0; b < circuit->bridges; b++)
        u[b] = vec_scale(patterns[b].vdc, vec_of_phases(patterns[b].duty));
    float narrow[columns];
    for (int k = 0; k < columns; k++) narrow[k] = fabs(given[k]) < 1e-15 ? 0 : (float)given[k];

    const forecast_octet *m = (const forecast_octet *)circuit->forecast + first * columns * OCTETS;
    for (int unit = first; unit < end; unit++) {
        forecast_octet sums[OCTETS] = {{0}};
        for (int k = 0; k < columns; k += 2, m += 2 * OCTETS)
            for (int n = 0; n < OCTETS; n++)
                sums[n] += narrow[k] * m[n] + narrow[k + 1] * m[OCTETS + n];
        for (int row = 0; row < FORECAST_ROWS; row++)
            forecasts[unit].terms[row] = ((const float *)sums)[row];
    }
}

/* The level of the only open leg, from one time to another. */
static inline double choose_level(const forecast_path *path, int leg, double from, double to)
{
    const double gain = greater(path->vdc, 1e-9) * QUAD_POLYNOMIAL(path->g, 4, to - from)[0];
    const double current = vec_dot(phase_axis(leg), look_at(path, to).i);
    const double wanted = path->level[leg] * gain - 1.5 * current;
    return wanted <= 0 ? 0 : wanted >= gain ? 1 : wanted / gain;
}

/* The same for any legs. */
static inline void choose_levels(const forecast_path *path, const double gated[3], double from,
                                 double to, double level[3])
{
    const plant_vec i = look_at(path, to).i;
    const double gain = greater(path->vdc, 1e-9) * QUAD_POLYNOMIAL(path->g, 4, to - from)[0];
    settle_diodes(vec_add_scaled(i, -gain, vec_of_phases(path->level)), gain, gated, level);
}

static inline void put_level_of(forecast_path *path, int leg, double at, double level,
                                plant_pattern *settled)
{
    const double rise = level - path->level[leg];
    if (rise == 0) return;
    path->level[leg] = level;
    settled->edges[settled->count++] = (plant_edge){at, level, rise, leg};
    add_step(path, at, vec_scale(2.0 / 3 * rise, phase_axis(leg)));
}

/* Have the legs take these levels at a time. */
static inline void put_levels(forecast_path *path, double at, const double level[3],
                              plant_pattern *settled)
{
    double rises[3];
    for (int leg = 0; leg < 3; leg++) {
        rises[leg] = level[leg] - path->level[leg];
        path->level[leg] = level[leg];
        if (at == 0)
            settled->level[leg] = level[leg];
        else if (rises[leg] != 0)
            settled->edges[settled->count++] = (plant_edge){at, level[leg], rises[leg], leg};
    }
    if (rises[0] != 0 || rises[1] != 0 || rises[2] != 0) add_step(path, at, vec_of_phases(rises));
}

/* Go through an interval in which no switch moves. */
static inline int settle_interval(forecast_path *path, const double gated[3], double from,
                                  double to, plant_pattern *settled)
{
    const int open = open_legs(gated);
    const int steps = open && to - from > 1.0 / DIODE_STEPS ? ceil((to - from) * DIODE_STEPS) : 1;
    const double span = steps == 1 ? to - from : (to - from) / steps;
    if (settled->count + 3 * steps > PLANT_MAX_EDGES) return 0;
    for (int step = 0; step < steps; step++) {
        const double at = from + step * span;
        double level[3] = {gated[0], gated[1], gated[2]};
        if (open) choose_levels(path, gated, at, at + span, level);
        put_levels(path, at, level, settled);
    }
    return 1;
}

/* Whether a leg's next two edges are a short dead time, in which no other leg moves or is open. */
static inline int is_lone_dead_time(const plant_edge *edge, const plant_edge *end,
                                    const double level[3], const double due[3])
{
    const int leg = edge->leg;
    return edge + 1 < end && edge[1].leg == leg && edge->level == PLANT_OPEN &&
           !open_legs(level) && edge[1].at - edge->at <= 1.0 / DIODE_STEPS &&
           edge[1].at < lesser(due[leg == 0 ? 1 : 0], due[leg == 2 ? 1 : 2]);
}

PLANT_HOT int plant_forecast_settle(const plant_circuit *circuit, int unit,
                                    const plant_forecast *forecast, const plant_pattern *gated,
                                    plant_pattern *settled)
{
    forecast_path path = begin_path(circuit, unit, forecast, gated);
    settled->vdc = gated->vdc;
    settled->count = settled->any_open = settled->gates_off = 0;

    /* The edges come leg by leg. For each leg: its next edge, and when that is. */
    const plant_edge *end = gated->edges + gated->count, *next[3] = {end, end, end};
    double level[3], due[3];
    for (const plant_edge *edge = end; edge-- > gated->edges;) next[edge->leg] = edge;
    for (int leg = 0; leg < 3; leg++) {
        settled->duty[leg] = gated->duty[leg];
        level[leg] = gated->level[leg];
        due[leg] = next[leg] < end ? next[leg]->at : 1;
    }
    int behind = 1; /* the path has yet to take `level` */
    for (double now = 0;;) {
        const int leg = due[0] <= due[1] && due[0] <= due[2] ? 0 : due[1] <= due[2] ? 1 : 2;
        if (due[leg] > now + SLIVER) {
            if (behind && !settle_interval(&path, level, now, due[leg], settled)) return 0;
            now = due[leg];
            behind = open_legs(level);
        }
        if (due[leg] >= 1) return 1;
        if (!behind && settled->count + 2 <= PLANT_MAX_EDGES &&
            is_lone_dead_time(next[leg], end, level, due)) {
            const plant_edge *closing = ++next[leg];
            put_level_of(&path, leg, now, choose_level(&path, leg, now, closing->at), settled);
            put_level_of(&path, leg, now = closing->at, closing->level, settled);
        } else {
            behind = 1;
        }
        level[leg] = next[leg]++->level;
        due[leg] = next[leg] < end && next[leg]->leg == leg ? next[leg]->at : 1;
    }
}

PLANT_HOT int plant_forecast_looks(const plant_circuit *circuit, int unit,
                                   const plant_forecast *forecast, const plant_pattern *settled,
                                   plant_look looks[PLANT_MAX_LOOKS])
{
    forecast_path path = begin_path(circuit, unit, forecast, settled);
    add_step(&path, 0, vec_sub(vec_of_phases(settled->level), vec_of_phases(settled->duty)));

    int count = 0;
    double now = 0;
    for (int n = 0;; n++) {
        const plant_edge *edge = &settled->edges[n];
        const double next = n < settled->count ? edge->at : 1;
        while ((now += 1.0 / PLANT_LOOKS) < next) looks[count++] = look_at(&path, now);
        if (n == settled->count) return count;
        looks[count++] = look_at(&path, now = next);
        add_step(&path, now, vec_scale(2.0 / 3 * edge->rise, phase_axis(edge->leg)));
    }
}
