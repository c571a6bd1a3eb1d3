#include "loop_overload.h"

#include "../plant/plant_math.h"

void loop_overload_check(loop_overload *overload, int64_t k, const double i[3])
{
    const double peak = greater(fabs(i[0]), greater(fabs(i[1]), fabs(i[2])));
    if (peak <= overload->level) return;
    if (overload->peak == 0 || k - overload->last > overload->gap) {
        if (overload->found) return;
        overload->since = k;
        overload->peak = 0;
    }
    overload->last = k;
    overload->peak = greater(overload->peak, peak);
    overload->found |= k - overload->since > overload->grace;
}
