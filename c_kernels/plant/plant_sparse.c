#include "plant_sparse.h"

#include "plant_blocks.h"

/* Take the earlier rows off one row. */
static void eliminate_row(const plant_sparsity *self, plant_block *cells, int row)
{
    const int *columns = self->columns, diagonal = self->lower[self->size];
    for (int n = self->lower[row]; n < self->lower[row + 1]; n++) self->places[columns[n]] = n;
    for (int n = self->upper[row]; n < self->upper[row + 1]; n++) self->places[columns[n]] = n;
    self->places[row] = diagonal + row;

    for (int n = self->lower[row]; n < self->lower[row + 1]; n++) {
        const int earlier = columns[n];
        for (int m = self->upper[earlier]; m < self->upper[earlier + 1]; m++) {
            plant_block *cell = &cells[self->places[columns[m]]];
            *cell = block_add_scaled(*cell, -1, block_mul(cells[n], cells[m]));
        }
        cells[n] = block_mul(cells[n], cells[diagonal + earlier]);
    }
}

/* The cells of D are kept as their inverses. */
void plant_sparse_factor(const plant_sparsity *self, plant_block *cells)
{
    plant_block *pivots = cells + self->lower[self->size];
    for (int row = 0; row < self->size; row++) {
        if (self->lower[row] < self->lower[row + 1]) eliminate_row(self, cells, row);
        pivots[row] = block_inverse(pivots[row]);
        for (int n = self->upper[row]; n < self->upper[row + 1]; n++)
            cells[n] = block_mul(pivots[row], cells[n]);
    }
}

void plant_sparse_solve(const plant_sparsity *self, const plant_block *factors, plant_vec *x)
{
    const int *rows = self->rows, *columns = self->columns;
    const int size = self->size, diagonal = self->lower[size];
    plant_vec *y = self->work;
    for (int k = 0; k < size; k++) y[k] = x[self->equations[k]];
    for (int n = 0; n < diagonal; n++)
        PAIR_OF(y[rows[n]]) -= PAIR_THROUGH(factors[n], y[columns[n]]);
    for (int k = 0; k < size; k++) PAIR_OF(y[k]) = PAIR_THROUGH(factors[diagonal + k], y[k]);
    for (int n = self->cells - 1; n >= diagonal + size; n--)
        PAIR_OF(y[rows[n]]) -= PAIR_THROUGH(factors[n], y[columns[n]]);
    for (int k = 0; k < size; k++) x[self->unknowns[k]] = y[k];
}
