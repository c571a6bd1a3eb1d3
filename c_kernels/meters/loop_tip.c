#include "loop_tip.h"

#include "../plant/plant_math.h"

loop_look loop_tip(const loop_look looks[3], double reach)
{
    const double before = looks[1].at - looks[0].at, after = looks[2].at - looks[1].at;
    if (!(lesser(before, after) > 1e-4)) return looks[1];
    const double early = (looks[1].value - looks[0].value) / before;
    const double bend = ((looks[2].value - looks[1].value) / after - early) / (before + after);
    const double slope = early + bend * before;
    if (!(fabs(slope) < 2 * reach * fabs(bend))) return looks[1];
    const double later = -slope / (2 * bend), at = looks[1].at + later;
    return at > 0 && at < 1 ? (loop_look){at, looks[1].value + slope * later / 2} : looks[1];
}
