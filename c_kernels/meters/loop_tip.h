/* Where a smooth signal peaks between the instants at which it was looked at. */
#ifndef LOOP_TIP_H
#define LOOP_TIP_H

typedef struct { double at, value; } loop_look;

/* Return the tip of the parabola through three looks, if that lies within the sample and within
 * `reach` of the middle one. Else return the middle one.
 */
loop_look loop_tip(const loop_look looks[3], double reach);

#endif
