#include "plant_band.h"

#include "plant_math.h"
#include "plant_quad.h"

enum { TILE_QUADS = PLANT_TILE / 4 };

__attribute__((noinline)) PLANT_HOT void plant_band_multiply(const plant_band *band,
                                                             const double *given, double *product)
{
    double inputs[2 * band->input_count];
    for (int n = 0; n < 2 * band->input_count; n++)
        inputs[n] = band->signs[n] * given[band->columns[n]];
    const double *weights = band->weights;
    const int *rows = band->rows;
    for (int tile = 0, k = 0; tile < band->tile_count; tile++, rows += 2 * PLANT_TILE) {
        plant_quad re[TILE_QUADS] = {{0}}, im[TILE_QUADS] = {{0}};
        for (const int end = band->ends[tile]; k < end; k++, weights += PLANT_TILE) {
            const double *input = inputs + 2 * band->taken[k];
            for (int n = 0; n < TILE_QUADS; n++) {
                re[n] += input[0] * QUAD(weights, 4 * n);
                im[n] += input[1] * QUAD(weights, 4 * n);
            }
        }
        double sums[2][PLANT_TILE];
        for (int n = 0; n < TILE_QUADS; n++) {
            QUAD(sums[0], 4 * n) = re[n];
            QUAD(sums[1], 4 * n) = im[n];
        }
        for (int n = 0; n < PLANT_TILE && rows[2 * n] >= 0; n++) {
            product[rows[2 * n]] = sums[0][n];
            product[rows[2 * n + 1]] = sums[1][n];
        }
    }
}
