#include "loop_record.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "../plant/plant_math.h"

int64_t loop_ring_room(const loop_ring *ring)
{
    return ring->capacity - (ring->written - __atomic_load_n(&ring->read, __ATOMIC_ACQUIRE));
}

void loop_ring_push(loop_ring *ring, loop_block block, int sample)
{
    double *restrict place = ring->rows + (ring->written & (ring->capacity - 1)) * ring->columns;
    for (int n = 0; n < ring->columns; n++) {
        const loop_column column = loop_block_column(block, n);
        place[n] = column.of[sample * column.step];
    }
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

typedef double two_doubles __attribute__((vector_size(16)));

static two_doubles pair_lesser(two_doubles x, two_doubles y)
{
#ifdef __SSE2__
    return _mm_min_pd(x, y);
#else
    return (two_doubles){lesser(x[0], y[0]), lesser(x[1], y[1])};
#endif
}

static two_doubles pair_greater(two_doubles x, two_doubles y)
{
#ifdef __SSE2__
    return _mm_max_pd(x, y);
#else
    return (two_doubles){greater(x[0], y[0]), greater(x[1], y[1])};
#endif
}

static void widen_by_four(const double *x, int step, two_doubles *lows, two_doubles *highs)
{
    const two_doubles first = {x[0], x[step]}, second = {x[2 * step], x[3 * step]};
    *lows = pair_lesser(*lows, pair_lesser(first, second));
    *highs = pair_greater(*highs, pair_greater(first, second));
}

/* Compilers do not vectorise a search for extremes by themselves, because of NaN. */
void loop_widen(loop_column column, int first, int count, double *restrict low,
                double *restrict high)
{
    const int step = column.step;
    const double *restrict x = column.of + first * step;
    if (step == 0 || count < 4) {
        for (int n = 0; n < (step ? count : 1); n++) {
            *low = lesser(*low, x[n * step]);
            *high = greater(*high, x[n * step]);
        }
        return;
    }
    two_doubles lows = {*low, *low}, highs = {*high, *high};
    if (step == 1) /* as a constant, it lets a pair be loaded at once */
        for (int n = 0; n + 4 < count; n += 4) widen_by_four(x + n, 1, &lows, &highs);
    else
        for (int n = 0; n + 4 < count; n += 4) widen_by_four(x + n * step, step, &lows, &highs);
    widen_by_four(x + (count - 4) * step, step, &lows, &highs);
    *low = lesser(lows[0], lows[1]);
    *high = greater(highs[0], highs[1]);
}

static void widen_by_row(const double *restrict row, int columns, double *restrict low,
                         double *restrict high)
{
    for (int n = 0; n < columns; n++) {
        low[n] = lesser(low[n], row[n]);
        high[n] = greater(high[n], row[n]);
    }
}

/* The inverters' columns of one signal share their lines of the cache, so they follow each other. */
static void widen_by_columns(loop_block block, int columns, int done, int count, double *low)
{
    const int own = columns > LOOP_SIGNALS ? loop_unit_offset(2) - loop_unit_offset(1) : 1;
    for (int first = 0; first < own; first++)
        for (int n = first; n < columns; n += own)
            loop_widen(block.columns[n], done, count, low + n, low + columns + n);
}

void loop_envelope_add(loop_envelope *envelope, int64_t k, loop_block block, int columns)
{
    for (int done = 0, count; done < block.count; done += count) {
        for (; envelope->cut_count && *envelope->cuts <= k + done; envelope->cut_count--) {
            envelope->cuts++;
            envelope->left = 0;
        }
        if (envelope->left == 0) {
            if (envelope->count == envelope->capacity) return;
            double *bin = envelope->bins + 2 * columns * envelope->count++;
            for (int n = 0; n < columns; n++) {
                const loop_column column = loop_block_column(block, n);
                bin[n] = bin[columns + n] = column.of[done * column.step];
            }
            envelope->left = envelope->per_bin;
        }
        double *low = envelope->bins + 2 * columns * (envelope->count - 1);
        count = block.count == 1 || envelope->left > block.count - done ? block.count - done
                                                                        : (int)envelope->left;
        if (envelope->cut_count && *envelope->cuts < k + done + count)
            count = (int)(*envelope->cuts - k - done);
        if (!block.columns)
            widen_by_row(block.row, columns, low, low + columns);
        else
            widen_by_columns(block, columns, done, count, low);
        envelope->left -= count;
    }
}

void loop_close_ups_add(loop_close_ups *self, int64_t k, loop_block block)
{
    const int64_t end = k + block.count;
    for (; self->span_count && self->spans[0] < end; self->spans += 2, self->span_count--) {
        const int first = self->spans[0] > k ? (int)(self->spans[0] - k) : 0;
        const int count = (self->spans[1] < end ? (int)(self->spans[1] - k) : block.count) - first;
        for (int n = 0; n < self->columns; n++) {
            const loop_column column = loop_block_column(block, self->picks[n]);
            float *place = self->values + n * self->capacity + self->written;
            for (int m = 0; m < count; m++) place[m] = (float)column.of[(first + m) * column.step];
        }
        const loop_column time = loop_block_column(block, SIGNAL_TIME_S);
        for (int m = 0; m < count; m++)
            self->times[self->written++] = time.of[(first + m) * time.step];
        if (self->spans[1] > end) return;
    }
}
