#include "plant_walk.h"

#include "plant_diodes.h"
#include "plant_ladder.h"
#include "plant_quad.h"
#include "plant_topologies.h"

enum { COUPLED_PASSES = 200, FINER_STEPS = 8 };

/* Add the response to a vector, from the two columns that take its alpha and beta parts. */
static inline void add_response(double *restrict x, plant_vec u, const double *columns, int rows)
{
    for (int row = 0; row < rows; row += 4)
        QUAD(x, row) += u.re * QUAD(columns, row) + u.im * QUAD(columns, rows + row);
}

/* Let a bridge's diodes choose its voltage u, which x already has. Returns how far that moved i. */
static inline double settle_bridge(double *x, int rows, int bridge, const double *response,
                                   double vdc, const double gated[3], plant_vec *u)
{
    const double alpha = filter_of(response, bridge)->i.re;
    const double beta = filter_of(response + rows, bridge)->i.im;
    const double gain = greater((alpha + beta) / 2, 1e-14);
    double level[3];
    settle_diodes(vec_add_scaled(filter_of(x, bridge)->i, -gain, *u), greater(vdc, 1e-9) * gain,
                  gated, level);
    const plant_vec change = vec_sub(vec_scale(vdc, vec_of_phases(level)), *u);
    add_response(x, change, response, rows);
    *u = vec_add(*u, change);
    return gain * (fabs(change.re) + fabs(change.im));
}

/* An interval in which no switch moves. u has each bridge's latest voltage. */
typedef struct {
    const plant_circuit *circuit;
    const plant_pattern *patterns;
    const plant_cubic *source;
    double (*gated)[3];
    int open;
    plant_vec *u;
} walk_interval;

/* Return the two columns of each open bridge in M(span). They may be written to `room`. */
static inline const double *responses_over(const walk_interval *in, double span, double *room)
{
    const plant_circuit *circuit = in->circuit;
    const double *rung = plant_ladder_rung(circuit, span);
    if (rung) return rung + (PLANT_SOURCE_COLUMNS + circuit->states) * circuit->rows;
    for (int b = 0; b < circuit->bridges; b++)
        if (open_legs(in->gated[b]))
            plant_circuit_response(circuit, b, span, room + 2 * b * circuit->rows);
    return room;
}

static inline void walk_step(walk_interval *in, const double *responses, double from, double span,
                             double *x)
{
    const plant_circuit *circuit = in->circuit;
    const int rows = circuit->rows, passes = circuit->coupled ? COUPLED_PASSES : 1;
    const plant_cubic v = plant_cubic_shift(in->source, from);
    double given[circuit->columns + 2];
    plant_vec *u = plant_circuit_given(circuit, x, &v, given);
    for (int b = 0; b < circuit->bridges; b++) u[b] = in->u[b];
    plant_ladder_move(circuit, span, given, x);

    double moved = in->open;
    for (int pass = 0; pass < passes && moved > 1e-11; pass++) {
        moved = 0;
        for (int b = 0; b < circuit->bridges; b++)
            if (open_legs(in->gated[b]))
                moved += settle_bridge(x, rows, b, responses + 2 * b * rows, in->patterns[b].vdc,
                                       in->gated[b], &in->u[b]);
    }
}

/* Whether, with the gates off, a diode has ceased to conduct. The leg's other diode may take over
 * within the step, which one level cannot show.
 */
static inline int diode_ceased(const walk_interval *in, const double *before, const double *after)
{
    for (int b = 0; b < in->circuit->bridges; b++) {
        if (!in->patterns[b].gates_off || open_legs(in->gated[b]) < 3) continue;
        for (int leg = 0; leg < 3; leg++) {
            const double first = vec_dot(phase_axis(leg), filter_of(before, b)->i);
            const double last = vec_dot(phase_axis(leg), filter_of(after, b)->i);
            if (fabs(first) > 1e-4 && last / first < 1e-3) return 1;
        }
    }
    return 0;
}

PLANT_HOT static void walk_finer_steps(walk_interval *in, double from, double span, double *x)
{
    const double *responses = responses_over(in, span, in->circuit->topologies->room[1]);
    for (int step = 0; step < FINER_STEPS; step++)
        walk_step(in, responses, from + step * span, span, x);
}

static inline void cross_interval(walk_interval *in, double from, double to, double *x)
{
    const plant_circuit *circuit = in->circuit;
    in->open = 0;
    for (int b = 0; b < circuit->bridges; b++) {
        const int open = open_legs(in->gated[b]);
        in->u[b] = open ? vec(0, 0) : vec_scale(in->patterns[b].vdc, vec_of_phases(in->gated[b]));
        in->open |= open;
    }
    const int steps = in->open ? (int)ceil((to - from) * DIODE_STEPS) : 1;
    const double span = (to - from) / steps;
    const double *responses = in->open ? responses_over(in, span, circuit->topologies->room[0]) : 0;
    double before[circuit->rows];

    for (int step = 0; step < steps; step++) {
        copy_rows(before, x, circuit->rows);
        walk_step(in, responses, from + step * span, span, x);
        if (!diode_ceased(in, before, x)) continue;
        copy_rows(x, before, circuit->rows);
        walk_finer_steps(in, from + step * span, span / FINER_STEPS, x);
    }
}

PLANT_HOT void plant_walk(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                          const plant_cubic *source, double now, double until)
{
    double gated[circuit->bridges][3];
    plant_vec u[circuit->bridges];
    walk_interval in = {circuit, patterns, source, gated, 0, u};
    while (now + SLIVER < until) {
        double next = until;
        for (int b = 0; b < circuit->bridges; b++)
            next = plant_pattern_levels(&patterns[b], now + SLIVER, next, in.gated[b]);
        cross_interval(&in, now, next, x);
        now = next;
    }
}
