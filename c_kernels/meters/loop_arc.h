/* Pole slips against a source of more than 1 pu, from the terminals alone.
 *
 * A limited current points along (e exp(j delta) - V), turned by some fixed angle. While V is more
 * than the inverter's own e of about 1, it does not go round as delta does. It swings to and fro
 * over an arc of 2 asin(1 / V), on the side where the inverter takes current in. A slip takes it
 * over that whole arc. Without a slip, only a swing of delta by 2 acos(1 / V) can, which leaves the
 * inverter on the brink of one.
 */
#ifndef LOOP_ARC_H
#define LOOP_ARC_H

#include "loop_meter.h"

/* Against a lower source, the current does go round. */
#define LOOP_ARC_VOLTAGE 0.95

typedef struct {
    int following;   /* the current has been on the arc since the last cycle */
    int settling;    /* for so many more cycles, the meter shows a jump of the source */
    double jump;     /* that jump's angle */
    double source_angle, source_voltage; /* the last, and the highest while it follows */
    double angle, start, low, high; /* of the current against the source: now, first, extremes */
    int sense;               /* of the first sweep. A slip also sweeps back, which is not counted */
    int64_t count, first;    /* the slips, and the sample at which the first was seen */
} loop_arc;

/* At the end of each cycle, which is at sample k. `limited` is 0 without a source or gates. */
void loop_arc_follow(loop_arc *arc, const loop_meter *meter, int limited, double source_voltage,
                     double source_angle, int64_t k);

#endif
