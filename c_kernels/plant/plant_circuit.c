#include "plant_circuit.h"

#include <string.h>

#include "plant_ladder.h"
#include "plant_math.h"
#include "plant_quad.h"

enum { SINGLE_ROWS = (PLANT_FILTER_STATES + 3) / 4 * 4 };

/* The polynomials of a table's first column at some time, and the position s within them. */
typedef struct { const double *terms; double s; } table_place;

static inline table_place place_in(const plant_table *table, int rows, double time)
{
    const double position = time * table->segments;
    const int segment = (int)lesser(position, table->segments - 1);
    return (table_place){table->terms + segment * table->columns * PLANT_TERMS * rows,
                         position - segment};
}

/* To `count` rows from `first` on, add what a bridge's edges have done by `time`. */
static inline void add_edges(const plant_circuit *circuit, int bridge, const plant_pattern *pattern,
                             double time, int first, int count, double *restrict sum)
{
    const int rows = circuit->rows;
    for (const plant_edge *edge = pattern->edges; edge < pattern->edges + pattern->count; edge++) {
        if (edge->at >= time) continue;
        const table_place at = place_in(&circuit->steps, rows, time - edge->at);
        const double *terms = at.terms + (3 * bridge + edge->leg) * PLANT_TERMS * rows + first;
        const double rise = pattern->vdc * edge->rise;
        for (int row = 0; row < count; row += 4)
            QUAD(sum, row) += rise * QUAD_POLYNOMIAL(terms + row, rows, at.s);
    }
}

static inline plant_vec first_voltage(const plant_pattern *pattern)
{
    return vec_scale(pattern->vdc, vec_of_phases(pattern->level));
}

plant_vec *plant_circuit_given(const plant_circuit *circuit, const double *x,
                               const plant_cubic *source, double *given)
{
    memcpy(given, source, sizeof *source);
    copy_rows(given + PLANT_SOURCE_COLUMNS, x, circuit->rows);
    return (plant_vec *)(given + PLANT_SOURCE_COLUMNS + circuit->states);
}

void plant_circuit_move(const plant_circuit *circuit, const double *given, double *x)
{
    if (circuit->band.tile_count)
        plant_band_multiply(&circuit->band, given, x);
    else
        multiply(circuit->whole, circuit->rows, given, circuit->columns, x);
}

void plant_circuit_step(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                        const plant_cubic *source)
{
    double given[circuit->columns + 2];
    plant_vec *u = plant_circuit_given(circuit, x, source, given);
    for (int b = 0; b < circuit->bridges; b++) u[b] = first_voltage(&patterns[b]);
    plant_circuit_move(circuit, given, x);
    for (int b = 0; b < circuit->bridges; b++)
        add_edges(circuit, b, &patterns[b], 1, 0, circuit->rows, x);
}

PLANT_HOT void plant_circuit_state_at(const plant_circuit *circuit, const double *x,
                                      const plant_pattern *patterns, const plant_cubic *source,
                                      double time, double *seen)
{
    double given[circuit->columns + 2];
    plant_vec *u = plant_circuit_given(circuit, x, source, given);
    for (int b = 0; b < circuit->bridges; b++) u[b] = first_voltage(&patterns[b]);
    plant_ladder_move(circuit, time, given, seen);
    for (int b = 0; b < circuit->bridges; b++)
        add_edges(circuit, b, &patterns[b], time, 0, circuit->rows, seen);
}

PLANT_HOT void plant_circuit_look(const plant_circuit *circuit, const double *x,
                                  const plant_pattern *patterns, const plant_cubic *source,
                                  int unit, double time, plant_filter *seen)
{
    double given[circuit->columns + 2], sum[4] = {0};
    plant_vec *u = plant_circuit_given(circuit, x, source, given);
    for (int b = 0; b < circuit->bridges; b++) {
        u[b] = first_voltage(&patterns[b]);
        add_edges(circuit, b, &patterns[b], time, PLANT_FILTER_STATES * unit, 4, sum);
    }
    const table_place at = place_in(&circuit->looks, 4, time);
    const int cells = circuit->looks.segments * circuit->columns * PLANT_TERMS * 4;
    const double *terms = at.terms + unit * cells;
    for (int k = 0; k < circuit->columns; k++, terms += PLANT_TERMS * 4)
        QUAD(sum, 0) += given[k] * QUAD_POLYNOMIAL(terms, 4, at.s);
    seen->i = vec(sum[0], sum[1]);
    seen->e = vec(sum[2], sum[3]);
}

plant_single plant_circuit_single(const plant_circuit *circuit, const plant_grid *grid)
{
    /* PAIR leads from one vector's columns to the next one's. */
    enum { FIRST_STATE = PLANT_SOURCE_COLUMNS / 2, PAIR = 2 * SINGLE_ROWS };
    plant_single single = {0};
    for (int row = 0; row < PLANT_FILTER_VECTORS; row++) {
        const double *weights = circuit->single + 2 * row;
        for (int k = 0; k < PLANT_FILTER_VECTORS; k++)
            single.on_states[k][row] = weights[PAIR * (FIRST_STATE + k)];
        single.on_bridge[row] = weights[PAIR * (FIRST_STATE + PLANT_FILTER_VECTORS)];
        plant_vec on_axis = vec(0, 0);
        for (int d = 0; d < 4; d++)
            on_axis = vec_add_scaled(on_axis, weights[PAIR * d], grid->shape.d[d]);
        single.on_axis_re[row] = on_axis.re;
        single.on_axis_im[row] = on_axis.im;
    }
    return single;
}

void plant_circuit_complete_single(const plant_circuit *circuit, double *x)
{
    if (circuit->states == PLANT_FILTER_STATES) return;
    double own[PLANT_FILTER_STATES];
    memcpy(own, x, sizeof own);
    multiply(circuit->completion, circuit->rows, own, PLANT_FILTER_STATES, x);
}

/* Both axes respond alike, so one polynomial for each vector serves every leg. */
static inline void add_single_edges(const plant_circuit *circuit, const plant_pattern *pattern,
                                    plant_vec *state)
{
    plant_quad re = {0}, im = {0};
    for (const plant_edge *edge = pattern->edges; edge < pattern->edges + pattern->count; edge++) {
        const table_place at = place_in(&circuit->single_steps, 4, 1 - edge->at);
        const plant_quad response = edge->rise * QUAD_POLYNOMIAL(at.terms, 4, at.s);
        re += phase_axis(edge->leg).re * response;
        im += phase_axis(edge->leg).im * response;
    }
    for (int n = 0; n < PLANT_FILTER_VECTORS; n++)
        state[n] = vec_add_scaled(state[n], pattern->vdc, vec(re[n], im[n]));
}

void plant_circuit_step_single(const plant_circuit *circuit, const plant_single *single, double *x,
                               const plant_pattern *pattern, plant_vec axis)
{
    const plant_filter *now = filter_of(x, 0);
    plant_vec state[PLANT_FILTER_VECTORS] = {now->i, now->e, now->ig};
    plant_single_step(single, state, first_voltage(pattern), axis);
    if (pattern->count) add_single_edges(circuit, pattern, state);
    memcpy(x, state, sizeof state);
}

void plant_circuit_response(const plant_circuit *circuit, int bridge, double time, double *columns)
{
    const int rows = circuit->rows, leg = PLANT_TERMS * rows;
    if (circuit->steps.terms) {
        const table_place at = place_in(&circuit->steps, rows, time);
        const double *terms = at.terms + 3 * bridge * leg;
        for (int row = 0; row < rows; row += 4) {
            const plant_quad a = QUAD_POLYNOMIAL(terms + row, rows, at.s);
            const plant_quad b = QUAD_POLYNOMIAL(terms + leg + row, rows, at.s);
            QUAD(columns, row) = 1.5 * a;
            QUAD(columns, rows + row) = PLANT_SQRT3 * (b + 0.5 * a);
        }
        return;
    }
    for (int axis = 0; axis < 2; axis++) {
        double given[circuit->columns];
        memset(given, 0, sizeof given);
        given[PLANT_SOURCE_COLUMNS + circuit->states + 2 * bridge + axis] = 1;
        plant_ladder_move(circuit, time, given, columns + axis * rows);
    }
}

void plant_circuit_enter(const plant_circuit *circuit, double *x, const plant_cubic *source)
{
    double given[circuit->columns + 2];
    plant_circuit_given(circuit, x, source, given);
    multiply(circuit->entry, circuit->rows, given, PLANT_SOURCE_COLUMNS + circuit->states, x);
}

/* With sums of their own, the columns need not wait for each other. */
PLANT_HOT void plant_circuit_probe(const plant_circuit *circuit, const plant_probes *probes,
                                   int probe, const double *given, double phases[3])
{
    const int known = PLANT_SOURCE_COLUMNS + circuit->states;
    const double *weights = probes->weights + 4 * known * probe;
    plant_quad sums[4] = {{0}};
    for (const int *k = probes->used + (known / 4 + 1) * probe; *k >= 0; k++)
        for (int n = 0; n < 4; n++) sums[n] += given[*k + n] * QUAD(weights, 4 * (*k + n));
    for (int k = known / 4 * 4; k < known; k++) sums[0] += given[k] * QUAD(weights, 4 * k);
    const plant_quad sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (int n = 0; n < 3; n++) phases[n] = sum[n];
}
