#include "plant_blocked.h"

#include <string.h>

#include "plant_diodes.h"
#include "plant_quad.h"
#include "plant_walk.h"

#define NO_CURRENT 1e-9
#define UNREACHABLE_VDC 1e9
/* The line voltages stay below this share of the DC voltage at each look, so also between them. */
#define SAFE_VDC_SHARE 0.9

enum { LOOK_ROWS = 2 * PLANT_BLOCKED_LOOKS };
/* In one sample, columns are walked until this many cells of M have been used, counted once each. */
enum { CELLS_AT_ONCE = 10000 };

static double *looks_of(const plant_circuit *circuit, int bridge)
{
    return circuit->blocked->looks + bridge * circuit->table.columns * LOOK_ROWS;
}

static void walk_column(const plant_circuit *circuit, int column)
{
    const plant_pattern open = {.vdc = UNREACHABLE_VDC,
                                .level = {PLANT_OPEN, PLANT_OPEN, PLANT_OPEN},
                                .any_open = 1,
                                .gates_off = 1};
    double given[PLANT_MAX_COLUMNS] = {0}, x[PLANT_MAX_STATES] = {0};
    given[column] = 1;
    plant_cubic source;
    memcpy(&source, given, sizeof source);
    memcpy(x, given + PLANT_SOURCE_COLUMNS, (size_t)circuit->states * sizeof *x);

    const double *u = given + PLANT_SOURCE_COLUMNS + circuit->states;
    plant_pattern patterns[PLANT_MAX_BRIDGES];
    for (int b = 0; b < circuit->bridges; b++) {
        const int stopped = circuit->blocked->stopped >> b & 1;
        patterns[b] = stopped ? open : (plant_pattern){.vdc = 1};
        if (!stopped) vec_to_phases(vec(u[2 * b], u[2 * b + 1]), patterns[b].level);
    }
    for (int look = 0; look < PLANT_BLOCKED_LOOKS; look++) {
        plant_walk(circuit, x, patterns, &source, (double)look / PLANT_BLOCKED_LOOKS,
                   (double)(look + 1) / PLANT_BLOCKED_LOOKS);
        for (int b = 0; b < circuit->bridges; b++)
            memcpy(looks_of(circuit, b) + column * LOOK_ROWS + 2 * look, &filter_of(x, b)->e,
                   sizeof(plant_vec));
    }
    copy_rows(circuit->blocked->step + column * circuit->rows, x, circuit->rows);
}

__attribute__((noinline)) static void walk_more_columns(const plant_circuit *circuit)
{
    plant_blocked *blocked = circuit->blocked;
    const int columns = circuit->table.columns, cells = columns * circuit->rows;
    int used = 0;
    do walk_column(circuit, blocked->columns++);
    while (blocked->columns < columns && (used += cells) + cells <= CELLS_AT_ONCE);
}

static int blocks(plant_vec e, double vdc)
{
    return 3 * vec_dot(e, e) < SAFE_VDC_SHARE * vdc * SAFE_VDC_SHARE * vdc;
}

/* Return a bit for each bridge that blocks. But return 0, unless all others hold one voltage. */
static int stopped_bridges(const plant_circuit *circuit, const double *x,
                           const plant_pattern *patterns)
{
    int stopped = 0;
    for (int b = 0; b < circuit->bridges; b++) {
        const plant_filter *now = filter_of(x, b);
        const int open = open_legs(patterns[b].level);
        if (patterns[b].count) return 0;
        if (!open) continue;
        const int idle = vec_dot(now->i, now->i) < NO_CURRENT * NO_CURRENT;
        if (open < 3 || !idle || !blocks(now->e, patterns[b].vdc)) return 0;
        stopped |= 1 << b;
    }
    return stopped;
}

PLANT_HOT static int step_if_blocked(const plant_circuit *circuit, double *x,
                                     const plant_pattern *patterns, const plant_cubic *source)
{
    const int columns = circuit->table.columns, stopped = circuit->blocked->stopped;
    double given[PLANT_MAX_COLUMNS], e[LOOK_ROWS];
    plant_vec *u = plant_circuit_given(circuit, x, source, given);
    for (int b = 0; b < circuit->bridges; b++)
        u[b] = vec_scale(stopped >> b & 1 ? 0 : patterns[b].vdc, vec_of_phases(patterns[b].level));
    for (int b = 0; b < circuit->bridges; b++) {
        if (!(stopped >> b & 1)) continue;
        multiply(looks_of(circuit, b), LOOK_ROWS, given, columns, e);
        for (int look = 0; look < PLANT_BLOCKED_LOOKS; look++)
            if (!blocks(vec(e[2 * look], e[2 * look + 1]), patterns[b].vdc)) return 0;
    }
    multiply(circuit->blocked->step, circuit->rows, given, columns, x);
    return 1;
}

int plant_blocked_step(const plant_circuit *circuit, double *x, const plant_pattern *patterns,
                       const plant_cubic *source)
{
    plant_blocked *blocked = circuit->blocked;
    const int stopped = blocked ? stopped_bridges(circuit, x, patterns) : 0;
    if (!stopped) return 0;
    if (blocked->topology != circuit->whole || blocked->stopped != stopped)
        *blocked = (plant_blocked){blocked->step, blocked->looks, circuit->whole, stopped, 0};
    if (blocked->columns < circuit->table.columns) walk_more_columns(circuit);
    return blocked->columns == circuit->table.columns &&
           step_if_blocked(circuit, x, patterns, source);
}
