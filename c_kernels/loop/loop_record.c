#include "loop_record.h"

#include <string.h>

#include "../plant/plant_math.h"

int64_t loop_ring_room(const loop_ring *ring)
{
    return ring->capacity - (ring->written - __atomic_load_n(&ring->read, __ATOMIC_ACQUIRE));
}

void loop_ring_push(loop_ring *ring, const double *row)
{
    double *place = ring->rows + (ring->written & (ring->capacity - 1)) * ring->columns;
    memcpy(place, row, (size_t)ring->columns * sizeof(double));
    __atomic_store_n(&ring->written, ring->written + 1, __ATOMIC_RELEASE);
}

int64_t loop_ring_written(const loop_ring *ring)
{
    return __atomic_load_n(&ring->written, __ATOMIC_ACQUIRE);
}

void loop_ring_release(loop_ring *ring, int64_t read)
{
    __atomic_store_n(&ring->read, read, __ATOMIC_RELEASE);
}

void loop_envelope_add(loop_envelope *envelope, const double *restrict row, int columns)
{
    if (envelope->left == 0) {
        if (envelope->count == envelope->capacity) return;
        double *bin = envelope->bins + 2 * columns * envelope->count++;
        for (int n = 0; n < columns; n++) bin[n] = bin[columns + n] = row[n];
        envelope->left = envelope->per_bin;
    }
    double *restrict low = envelope->bins + 2 * columns * (envelope->count - 1);
    double *restrict high = low + columns;
    for (int n = 0; n < columns; n++) {
        low[n] = lesser(low[n], row[n]);
        high[n] = greater(high[n], row[n]);
    }
    envelope->left--;
}
