#include "plant_band.h"

#include <string.h>

#include "plant_quad.h"

/* Where the processor can, each product is added in the same instruction. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define BAND_FUSED __attribute__((optimize("fp-contract=fast"), target_clones("fma", "default")))
#else
#define BAND_FUSED
#endif

enum { TILE_QUADS = PLANT_TILE / 4 };

/* Two inputs at a time have sums of their own, so that none waits for another. */
BAND_FUSED static void multiply_tiles(const plant_band *band, const double *inputs, double *product)
{
    const double *weights = band->weights;
    const int *rows = band->rows, *taken = band->taken;
    for (int tile = 0; tile < band->tile_count; tile++, rows += 2 * PLANT_TILE) {
        plant_quad re[2][TILE_QUADS] = {{{0}}}, im[2][TILE_QUADS] = {{{0}}};
        for (const int *end = band->taken + band->ends[tile]; taken < end;)
            for (int half = 0; half < 2; half++, weights += PLANT_TILE) {
                const double *input = inputs + *taken++;
                for (int n = 0; n < TILE_QUADS; n++) {
                    /* Loads set the pace, and a compiler would load this once for each axis. */
                    const plant_quad weight = *(const volatile plant_quad *)(weights + 4 * n);
                    re[half][n] += input[0] * weight;
                    im[half][n] += input[1] * weight;
                }
            }
        double sums[2][PLANT_TILE];
        for (int n = 0; n < TILE_QUADS; n++) {
            QUAD(sums[0], 4 * n) = re[0][n] + re[1][n];
            QUAD(sums[1], 4 * n) = im[0][n] + im[1][n];
        }
        for (int n = 0; n < PLANT_TILE && rows[2 * n] >= 0; n++) {
            product[rows[2 * n]] = sums[0][n];
            product[rows[2 * n + 1]] = sums[1][n];
        }
    }
}

__attribute__((noinline)) static void multiply_with_derived(const plant_band *band,
                                                            const double *given, double *product)
{
    double inputs[band->given_count + band->derived_count], *derived = inputs + band->given_count;
    memcpy(inputs, given, (size_t)band->given_count * sizeof *given);
    for (int n = 0; n < band->derived_count; n++)
        derived[n] = band->signs[n] * given[band->columns[n]];
    multiply_tiles(band, inputs, product);
}

void plant_band_multiply(const plant_band *band, const double *given, double *product)
{
    if (band->derived_count)
        multiply_with_derived(band, given, product);
    else
        multiply_tiles(band, given, product);
}
