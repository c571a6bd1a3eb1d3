#include "loop_turns.h"

int64_t loop_turns(const double *x, int64_t count, double least, int64_t *turns)
{
    int64_t found = 0, low = 0, high = 0;
    int sense = 0;
    for (int64_t n = 1; n < count; n++) {
        if (x[n] > x[high]) high = n;
        if (x[n] < x[low]) low = n;
        if (sense <= 0 && x[n] - x[low] > least) {
            if (sense) turns[found++] = low;
            sense = 1;
            high = n;
        } else if (sense >= 0 && x[high] - x[n] > least) {
            if (sense) turns[found++] = high;
            sense = -1;
            low = n;
        }
    }
    return found;
}
