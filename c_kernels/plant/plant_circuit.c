#include "plant_circuit.h"

#include "plant_math.h"

enum { U_COLUMN = PLANT_STATES, V_COLUMN = U_COLUMN + 2, DIODE_STEPS = 16, DIODE_SWEEPS = 24 };

static inline void accumulate(plant_state *sum, double weight, const plant_state *column)
{
    for (int row = 0; row < PLANT_STATES; row++) sum->x[row] += weight * column->x[row];
}

/* Add the response to a vector, from the two columns that take its alpha and beta parts. */
static inline void accumulate_vec(plant_state *sum, plant_vec x, const plant_state *columns)
{
    for (int row = 0; row < PLANT_STATES; row++)
        sum->x[row] += x.re * columns[0].x[row] + x.im * columns[1].x[row];
}

/* `count` columns of M(time), from column `first` on. */
static inline void look_up(const plant_circuit *circuit, double time, int first, int count,
                           plant_state *columns)
{
    const double position = time * circuit->segment_count;
    const int index = (int)lesser(position, circuit->segment_count - 1);
    const double s = position - index;
    for (int n = 0; n < count; n++) {
        const plant_state *terms = circuit->segments[index].terms[first + n];
        plant_state sum = terms[PLANT_TERMS - 1];
        for (int power = PLANT_TERMS - 2; power >= 0; power--)
            for (int row = 0; row < PLANT_STATES; row++)
                sum.x[row] = sum.x[row] * s + terms[power].x[row];
        columns[n] = sum;
    }
}

/* Where the state would go with no bridge voltage. */
static inline plant_state coast(const plant_matrix *m, const plant_state *state,
                                const plant_cubic *source)
{
    plant_state next = {{0}};
    for (int n = 0; n < 4; n++) accumulate_vec(&next, source->d[n], &m->columns[V_COLUMN + 2 * n]);
    for (int n = 0; n < PLANT_STATES; n++) accumulate(&next, state->x[n], &m->columns[n]);
    return next;
}

/* The levels that the diodes give the open legs. Each leg takes the level that ends the step with
 * no current in it; where that lies beyond a rail, a diode conducts and holds the leg at the rail.
 * `current` is the inverter current that the step would end with if all levels were 0, and
 * `gain` the current that a whole DC voltage adds.
 */
static void settle_diodes(plant_vec current, double gain, const double given[3], double level[3])
{
    double wanted[3];
    vec_to_phases(vec_scale(-1 / gain, current), wanted);
    const double lowest = lesser(wanted[0], lesser(wanted[1], wanted[2]));
    for (int leg = 0; leg < 3; leg++)
        level[leg] = given[leg] == PLANT_OPEN ? lesser(wanted[leg] - lowest, 1) : given[leg];

    double change = 1;
    for (int sweep = 0; sweep < DIODE_SWEEPS && change > 1e-13; sweep++) {
        change = 0;
        for (int leg = 0; leg < 3; leg++) {
            if (given[leg] != PLANT_OPEN) continue;
            const double others = level[0] + level[1] + level[2] - level[leg];
            const double next = lesser(greater(1.5 * wanted[leg] + others / 2, 0), 1);
            change += fabs(next - level[leg]);
            level[leg] = next;
        }
    }
}

/* Advance through an interval in which no switch moves. */
static void cross_interval(const plant_circuit *circuit, plant_state *state, const double given[3],
                           const plant_cubic *source, double from, double to)
{
    const int open = given[0] == PLANT_OPEN || given[1] == PLANT_OPEN || given[2] == PLANT_OPEN;
    const int steps = open ? (int)ceil((to - from) * DIODE_STEPS) : 1;
    const double span = (to - from) / steps;
    double level[3] = {given[0], given[1], given[2]};
    plant_matrix m;

    look_up(circuit, span, 0, PLANT_COLUMNS, m.columns);
    for (int step = 0; step < steps; step++) {
        const plant_cubic v = plant_cubic_shift(source, from + step * span);
        *state = coast(&m, state, &v);
        if (open)
            settle_diodes(vec(state->x[0], state->x[1]), circuit->vdc * m.columns[U_COLUMN].x[0],
                          given, level);
        accumulate_vec(state, vec_scale(circuit->vdc, vec_of_phases(level)), &m.columns[U_COLUMN]);
    }
}

static void sort_edges(plant_pattern *pattern)
{
    for (int n = 1; n < pattern->count; n++) {
        const plant_edge edge = pattern->edges[n];
        int place = n;
        for (; place > 0 && pattern->edges[place - 1].at > edge.at; place--)
            pattern->edges[place] = pattern->edges[place - 1];
        pattern->edges[place] = edge;
    }
}

/* From edge to edge: an open leg needs the current on the way. */
static void walk(const plant_circuit *circuit, plant_state *state, plant_pattern *pattern,
                 const plant_cubic *source, double until)
{
    double level[3] = {pattern->level[0], pattern->level[1], pattern->level[2]}, now = 0;
    sort_edges(pattern);
    for (int n = 0; n <= pattern->count && now < until; n++) {
        const double next = n < pattern->count ? lesser(pattern->edges[n].at, until) : until;
        /* A sliver of time moves nothing, and would leave the diodes' equation singular. */
        if (next - now > 1e-10) {
            cross_interval(circuit, state, level, source, now, next);
            now = next;
        }
        if (n < pattern->count) level[pattern->edges[n].leg] = pattern->edges[n].level;
    }
}

void plant_circuit_advance(const plant_circuit *circuit, plant_state *state, plant_pattern *pattern,
                           const plant_cubic *source, double until)
{
    if (pattern->any_open || until < 1) {
        walk(circuit, state, pattern, source, until);
        return;
    }
    /* The circuit is linear, so each edge adds its own step response. */
    plant_state next = coast(&circuit->whole, state, source);
    accumulate_vec(&next, vec_scale(circuit->vdc, vec_of_phases(pattern->level)),
                   &circuit->whole.columns[U_COLUMN]);
    for (int n = 0; n < pattern->count; n++) {
        const plant_edge *edge = &pattern->edges[n];
        plant_state response[2];
        look_up(circuit, 1 - edge->at, U_COLUMN, 2, response);
        accumulate_vec(&next, vec_scale(2.0 / 3 * circuit->vdc * edge->rise, phase_axis(edge->leg)),
                       response);
    }
    *state = next;
}
