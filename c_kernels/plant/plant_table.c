#include "plant_table.h"

#include <string.h>

#include "plant_math.h"
#include "plant_matrix.h"

/* From exp - 1 at the nodes to the polynomials of exp, as [column][power][row]. */
PLANT_HOT static void fit_polynomials(const double *restrict changes, int size,
                                      const plant_table_fit *fit, double *restrict polynomials)
{
    for (int column = 0; column < size; column++)
        for (int power = 0; power < PLANT_TERMS; power++, polynomials += size) {
            for (int row = 0; row < size; row++) {
                double sum = 0;
                for (int node = 0; node < PLANT_TERMS; node++)
                    sum += fit->weights[power][node] * changes[(node * size + column) * size + row];
                polynomials[row] = sum;
            }
            polynomials[column] += power == 0;
        }
}

/* From M at the start of a segment to M at its end. `change` is exp - 1 over a segment. */
static void cross_segment(const plant_table *table, const double *change, double *m, double *spare)
{
    const int columns = table->columns, rows = table->work->rows;
    plant_matrix_products(m, 1, rows, columns, change, table->work->size, columns, spare);
    for (int n = 0; n < columns * rows; n++) m[n] += spare[n];
}

void plant_table_exact(const plant_table *table, double time, int steps, double *room, double *m)
{
    const plant_table_work *work = table->work;
    const double span = time / steps;
    double *change = room, *spare = change + work->size * work->size;
    plant_matrix_exponentials(work->generator, work->size, &span, 1, change, spare);
    memcpy(m, work->first, (size_t)(table->columns * work->rows) * sizeof *m);
    for (int step = 0; step < steps; step++) cross_segment(table, change, m, spare);
}

__attribute__((noinline)) static void write_terms(const plant_table *table)
{
    const plant_table_work *work = table->work;
    const int size = work->size, cells = size * size, rows = work->rows;
    const int segments = table->segments, columns = table->columns;
    double *changes = work->room, *polynomials = changes + PLANT_TERMS * cells, times[PLANT_TERMS];
    double *m = polynomials + PLANT_TERMS * cells, *spare = m + cells;
    for (int node = 0; node < PLANT_TERMS; node++) times[node] = work->fit->nodes[node] / segments;
    plant_matrix_exponentials(work->generator, size, times, PLANT_TERMS, changes, spare);
    fit_polynomials(changes, size, work->fit, polynomials);

    /* The values at the other nodes are no longer needed. Some segments' starts go there. */
    const double *over_a_segment = changes + (PLANT_TERMS - 1) * cells;
    const int start_cells = columns * rows, most = (PLANT_TERMS - 1) * cells / start_cells;
    memcpy(m, work->first, (size_t)start_cells * sizeof *m);
    for (int done = 0, count; done < segments; done += count) {
        count = segments - done < most ? segments - done : most;
        for (int segment = 0; segment < count; segment++) {
            memcpy(changes + segment * start_cells, m, (size_t)start_cells * sizeof *m);
            cross_segment(table, over_a_segment, m, spare);
        }
        double *terms = table->terms + done * PLANT_TERMS * start_cells;
        plant_matrix_products(changes, count, rows, columns, polynomials, size,
                              columns * PLANT_TERMS, terms);
    }
}

void plant_table_fill(const plant_table *table)
{
    plant_table_work *work = table->work;
    if (work->holder) {
        if (*work->holder != work->generator) write_terms(table);
        *work->holder = work->generator;
        return;
    }
    while (!__atomic_load_n(&work->done, __ATOMIC_ACQUIRE)) {
        if (__atomic_exchange_n(&work->begun, 1, __ATOMIC_ACQUIRE)) continue;
        write_terms(table);
        __atomic_store_n(&work->done, 1, __ATOMIC_RELEASE);
    }
}
