#include "loop_arc.h"

#include "../plant/plant_math.h"

#define WHOLE_ARC 0.85            /* the share of the arc that counts as all of it */
#define LEAP (PLANT_PI / 6)       /* no slip turns the current, or the source, so far in a cycle */
#define INWARDS (-0.75 * PLANT_PI) /* between a resistive and an inductive inverter's middle */

static double whole_arc(double voltage) { return 2 * asin(1 / greater(voltage, 1)); }

/* A jump of the source takes delta past the end of the arc, and a part of the way back along it. */
static void begin_arc(loop_arc *arc, double angle, double voltage)
{
    const double covered = greater((whole_arc(voltage) + fabs(arc->jump) - PLANT_PI) / 2, 0);
    arc->start = angle;
    arc->low = angle - covered * (arc->jump < 0);
    arc->high = angle + covered * (arc->jump > 0);
    arc->source_voltage = voltage;
}

/* Once the voltage is back, the current may simply leave by the end of the arc that it has gone to.
 * So a sweep then counts only if it began with a turn.
 */
static int has_swept(const loop_arc *arc, double voltage)
{
    const double origin = arc->angle == arc->high ? arc->low : arc->high;
    return arc->source_voltage > 1 &&
           arc->high - arc->low > WHOLE_ARC * whole_arc(arc->source_voltage) &&
           (voltage > (1 + arc->source_voltage) / 2 || fabs(origin - arc->start) > LEAP / 2);
}

void loop_arc_follow(loop_arc *arc, const loop_meter *meter, int limited, double source_voltage,
                     double source_angle, int64_t k)
{
    const double jump = remainder(source_angle - arc->source_angle, 2 * PLANT_PI);
    const int was_following = arc->following;
    arc->source_angle = source_angle;
    if (fabs(jump) > LEAP) {
        arc->jump = jump;
        arc->settling = 2;
    }
    arc->following = limited && source_voltage >= LOOP_ARC_VOLTAGE && !arc->settling;
    if (arc->following) {
        const plant_vec i = loop_meter_current(meter);
        const double angle =
            remainder(atan2(i.im, i.re) + meter->delta - source_angle + INWARDS, 2 * PLANT_PI);
        if (!was_following || fabs(angle - arc->angle) > LEAP)
            begin_arc(arc, angle, source_voltage);
        arc->angle = angle;
    }
    if (arc->settling)
        arc->settling--;
    else
        arc->jump = 0;
    if (!arc->following) return;

    arc->source_voltage = greater(arc->source_voltage, source_voltage);
    arc->low = lesser(arc->low, arc->angle);
    arc->high = greater(arc->high, arc->angle);
    if (!has_swept(arc, source_voltage)) return;
    const int sense = arc->angle == arc->high ? 1 : -1;
    if (!arc->count) {
        arc->sense = sense;
        arc->first = k;
    }
    arc->count += sense == arc->sense;
    arc->low = arc->high = arc->angle;
}
