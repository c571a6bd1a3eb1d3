#include "analysis_transition.h"

#include <string.h>

#include "../plant/plant_math.h"
#include "../plant/plant_matrix.h"

/* One axis of the circuit, over (vectors, each u, a cosine, a sine). The cosine is the source. */
static void write_generator(const analysis_circuit *circuit, double omega, int size,
                            double generator[size][size])
{
    const int vectors = circuit->vectors, cosine = vectors + circuit->bridges, sine = cosine + 1;
    memset(generator, 0, (size_t)size * sizeof *generator);
    for (int row = 0; row < vectors; row++) {
        for (int k = 0; k < vectors; k++)
            generator[k][row] = circuit->a[2 * row * circuit->states + 2 * k];
        for (int k = 0; k < circuit->bridges; k++)
            generator[vectors + k][row] = circuit->b[2 * row * 2 * circuit->bridges + 2 * k];
        generator[cosine][row] = circuit->f[2 * row * 2];
    }
    generator[cosine][sine] = omega;
    generator[sine][cosine] = -omega;
}

static double entry_at(const analysis_circuit *circuit, int row, int column)
{
    return circuit->entry[2 * row * circuit->states + 2 * column];
}

/* One row of `entry`, times a column. */
static double entered(const analysis_circuit *circuit, int row, const double *column)
{
    double sum = 0;
    for (int k = 0; k < circuit->vectors; k++) sum += entry_at(circuit, row, k) * column[k];
    return sum;
}

void analysis_transition(const analysis_circuit *circuit, double h, double omega,
                         const double *delays, plant_vec *transition)
{
    const int vectors = circuit->vectors, bridges = circuit->bridges, cosine = vectors + bridges;
    const int size = (cosine + 2 + 3) / 4 * 4;
    double generator[size][size], times[1 + bridges], changes[1 + bridges][size][size];
    double room[2][size][size];
    write_generator(circuit, omega, size, generator);
    times[0] = h;
    for (int n = 0; n < bridges; n++) times[1 + n] = h * (1 - delays[n]);
    plant_matrix_exponentials(*generator, size, times, 1 + bridges, **changes, **room);

    for (int row = 0; row < vectors; row++) {
        for (int k = 0; k < cosine; k++) {
            const double kept = k < vectors ? entry_at(circuit, row, k) : 0;
            *transition++ = vec(kept + entered(circuit, row, changes[0][k]), 0);
        }
        *transition++ = vec(entered(circuit, row, changes[0][cosine]),
                            -entered(circuit, row, changes[0][cosine + 1]));
        for (int n = 0; n < bridges; n++)
            *transition++ = vec(entered(circuit, row, changes[1 + n][vectors + n]), 0);
    }
}
