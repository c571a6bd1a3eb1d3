/* Pole slips, from the terminals alone, as an out-of-step relay finds them.
 *
 * On a stiff grid the capacitor's voltage stays with the grid's even while the inverter slips. Only
 * the limited current goes round. So the angle that counts is that of a voltage behind them,
 *
 *   U = E + 1.03 exp(j 45 deg) I / max(|I|, 0.95 i_max)
 *
 * which passes opposite to the grid's voltage only if the inverter takes in its whole current while
 * the grid is no higher than nominal. 45 degrees lies between a resistive and an inductive
 * inverter.
 */
#ifndef LOOP_SLIPS_H
#define LOOP_SLIPS_H

#include "loop_meter.h"

typedef struct {
    double angle;      /* less the nominal rotation, in rad */
    double reference;  /* the angle that it was last held against */
    double load_angle; /* between the two, with the turns that have been counted taken out */
    int64_t completed, count; /* the count includes a slip that is under way */
    int64_t first;            /* the sample at which the first one passed half a turn */
} loop_slips;

/* The angle of U, less the nominal rotation. */
double loop_slips_angle(const loop_meter *meter, double i_max);

/* Begin to follow an angle from where it now stands. */
void loop_slips_anchor(loop_slips *slips, double angle, double reference);

/* Follow it over one more cycle. */
void loop_slips_follow(loop_slips *slips, double angle, double reference);

/* Count the slips, at sample k. `limited` says that the current is near its limit. */
void loop_slips_count(loop_slips *slips, int limited, int64_t k);

/* Whether the current is so near its limit that the controller's angle may differ from E's. */
int loop_near_limit(plant_vec i, double i_max);

#endif
