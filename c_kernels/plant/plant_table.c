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

void plant_table_fill(const double *generator, int size, const plant_table_fit *fit, int segments,
                      int columns, int rows, double *terms, double *whole, double *room)
{
    const int cells = size * size;
    double *changes = room, *polynomials = changes + PLANT_TERMS * cells, times[PLANT_TERMS];
    double *spare = polynomials + PLANT_TERMS * cells;
    for (int node = 0; node < PLANT_TERMS; node++) times[node] = fit->nodes[node] / segments;
    plant_matrix_exponentials(generator, size, times, PLANT_TERMS, changes, spare);
    fit_polynomials(changes, size, fit, polynomials);

    /* The values at the other nodes are no longer needed. Some segments' starts go there. */
    const double *over_a_segment = changes + (PLANT_TERMS - 1) * cells;
    const int start_cells = columns * rows, most = (PLANT_TERMS - 1) * cells / start_cells;
    for (int done = 0, count; done < segments; done += count) {
        count = segments - done < most ? segments - done : most;
        for (int segment = 0; segment < count; segment++) {
            memcpy(changes + segment * start_cells, whole, (size_t)start_cells * sizeof *whole);
            plant_matrix_products(whole, 1, rows, columns, over_a_segment, size, columns, spare);
            for (int n = 0; n < start_cells; n++) whole[n] += spare[n];
        }
        plant_matrix_products(changes, count, rows, columns, polynomials, size,
                              columns * PLANT_TERMS, terms + done * PLANT_TERMS * start_cells);
    }
}
