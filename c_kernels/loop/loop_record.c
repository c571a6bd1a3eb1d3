#include "loop_record.h"

#include <string.h>

#include "../plant/plant_math.h"

int64_t loop_ring_room(const loop_ring *ring)
{
    return ring->capacity - (ring->written - __atomic_load_n(&ring->read, __ATOMIC_ACQUIRE));
}

void loop_ring_push(loop_ring *ring, const loop_row *row)
{
    double *place = ring->rows + (ring->written & (ring->capacity - 1)) * ring->columns;
    memcpy(place, row->of, (size_t)ring->columns * sizeof(double));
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

void loop_envelope_add(loop_envelope *envelope, const loop_row *restrict row)
{
    if (envelope->left > 0) {
        loop_bin *restrict bin = &envelope->bins[envelope->count - 1];
        for (int n = 0; n < LOOP_SIGNALS; n++) {
            bin->low.of[n] = lesser(bin->low.of[n], row->of[n]);
            bin->high.of[n] = greater(bin->high.of[n], row->of[n]);
        }
        envelope->left--;
    } else if (envelope->count < envelope->capacity) {
        envelope->bins[envelope->count++] = (loop_bin){*row, *row};
        envelope->left = envelope->per_bin - 1;
    }
}
