/* DC limit: it backs off before a limited source lets the link collapse, or overcharge.
 *
 * p is what the bridge draws. A notch takes the ripple of an unbalance off p and vdc. v is vdc
 * after a low-pass, and w is where v is heading. It acts in three ways, one behind the other.
 *
 * 1. By the frequency, which hands the load to a grid or a machine. p has this much room to rise,
 *    and to fall:
 *
 *      up   = min(discharge v - p,  max(stiffness (w - v_low),  -p - 0.02))
 *      down = min(p + charge v,     max(stiffness (v_high - w),  p - 0.02))
 *
 *    The first terms are the source's declared currents, with any spare power. The second
 *    let the link come to its level no faster than a decay, whatever limits the source, and never
 *    ask for more than to stop. The oscillator's error of power, which sets its frequency, is then
 *    held between
 *
 *      highest = usual_high + gain (up + widening max(far_up, 0)^2),    and `lowest` likewise
 *
 *    Each `usual` follows that error, so a limit that holds is a PI. Towards its own side it only
 *    creeps, as a grid's frequency does. `far_up` rises slowly to `up`, and falls quickly. It
 *    keeps a limit that is far off out of the droop's way. Neither limit takes the frequency to a
 *    trip level.
 *
 * 2. By the voltage, if nobody takes the load. A PI cuts the reference, to hold v at v_cut. Where
 *    the third way has pulled the voltage down already, that cut takes over from it.
 *
 * 3. By the current, at once. Beyond v_cut or v_surge, its limit falls in a straight line, but only
 *    while that current would take the link further.
 */
#ifndef DVOC_DC_LIMIT_H
#define DVOC_DC_LIMIT_H

#include "dvoc_types.h"

typedef struct {
    dvoc_real gain, widening, follow, creep;
    dvoc_real below, above; /* the errors that give the least and the most frequency, at E = 1 */
    dvoc_real discharge, charge; /* currents, each with a margin */
    dvoc_real spare_up, spare_down; /* the power by which they fall short of 0.02 pu */
    dvoc_real r_i;
    dvoc_real rated; /* vdc. These four, and the state's voltages, count from there: */
    dvoc_real v_cut, v_low, v_high, v_surge;
    dvoc_real stiffness;
    dvoc_real k_cut, cut_follow, quickly;
    dvoc_real low_slope, high_slope; /* of the share of the current limit that is left */
    dvoc_real smooth, lead;          /* w = v + lead (v - slow), and both follow by `smooth` */
    dvoc_real notch;
    dvoc_vec turn; /* exp(2 j h) */
} dvoc_dc_limit_gains;

typedef struct {
    dvoc_real usual_high, usual_low, far_up, far_down, cut, v, slow;
    dvoc_dq p_ripple, v_ripple;
    dvoc_word withheld; /* the last excess, signed, in 1e-4 pu. It is for others, and no mode */
} dvoc_dc_limit_state;

/* `cut` is the share that comes off the voltage reference. `ripple` is that of p. */
typedef struct { dvoc_real up, down, cut, ripple; } dvoc_dc_room;

void dvoc_dc_limit_init(dvoc_dc_limit_state *state);

/* A set point, within the source's declared currents. */
dvoc_real dvoc_dc_limit_set_point(const dvoc_dc_limit_state *state,
                                  const dvoc_dc_limit_gains *gains, dvoc_real p_ref);

/* Take a sample. */
dvoc_dc_room dvoc_dc_limit_room(dvoc_dc_limit_state *state, const dvoc_dc_limit_gains *gains,
                                const dvoc_lcl *x, dvoc_real vdc);

/* Returns by how much the oscillator's error of power is too high. `e` is its amplitude. */
dvoc_real dvoc_dc_limit_excess(dvoc_dc_limit_state *state, const dvoc_dc_limit_gains *gains,
                               const dvoc_dc_room *room, dvoc_real error, dvoc_real e);

/* The share of the current limit that is left, while the voltage loop demands the power p. */
dvoc_real dvoc_dc_limit_share(const dvoc_dc_limit_gains *gains, dvoc_real vdc, dvoc_real p);

#endif
