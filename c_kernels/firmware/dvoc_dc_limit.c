#include "dvoc_dc_limit.h"

#include "dvoc_math.h"

#define RESERVE 0.02f /* for the errors of p */
#define DEEPEST_CUT 0.9f
#define LEAST_SHARE 0.05f
#define HARMLESS 0.05f /* a smaller power is limited less */

void dvoc_dc_limit_init(dvoc_dc_limit_state *state)
{
    const dvoc_word none = {0};
    const dvoc_real zero = dvoc_constant(0.0f);
    state->usual_high = state->usual_low = state->far_up = state->far_down = zero;
    state->cut = state->v = state->slow = zero;
    state->p_ripple = state->v_ripple = dvoc_vector(zero, zero);
    state->withheld = none;
}

dvoc_real dvoc_dc_limit_set_point(const dvoc_dc_limit_state *state,
                                  const dvoc_dc_limit_gains *gains, dvoc_real p_ref)
{
    const dvoc_real v = gains->rated + state->v;
    return dvoc_clamp(p_ref, -gains->charge * v, gains->discharge * v);
}

/* The resonator also answers a constant, with -notch / 2 of it. */
static dvoc_real notched(dvoc_vec *ripple, const dvoc_dc_limit_gains *gains, dvoc_real x)
{
    const dvoc_real rest = x - ripple->re, taken = gains->notch * rest;
    *ripple = dvoc_mul(gains->turn, dvoc_vector(ripple->re + taken, ripple->im));
    return rest - 0.5f * taken;
}

static dvoc_real far_off(const dvoc_dc_limit_gains *gains, dvoc_real before, dvoc_real room)
{
    const dvoc_real change = room - before;
    return before + dvoc_pick(change > 0.0f, gains->follow, gains->quickly) * change;
}

dvoc_dc_room dvoc_dc_limit_room(dvoc_dc_limit_state *state, const dvoc_dc_limit_gains *gains,
                                const dvoc_lcl *x, dvoc_real vdc)
{
    const dvoc_real drawn = dvoc_mul_conj(x->e, x->ig).re + gains->r_i * dvoc_norm2(x->i);
    const dvoc_real p = notched(&state->p_ripple, gains, drawn);
    state->v += gains->smooth * (notched(&state->v_ripple, gains, vdc - gains->rated) - state->v);
    state->slow += gains->smooth * (state->v - state->slow);
    const dvoc_real v = gains->rated + state->v;
    const dvoc_real w = state->v + gains->lead * (state->v - state->slow);

    /* A link that is low though nothing is drawn would not be helped by a cut. */
    const dvoc_real low = dvoc_min(gains->k_cut * (gains->v_cut - state->v), p - RESERVE);
    const dvoc_dc_room room = {
        dvoc_min(gains->discharge * v + gains->spare_up - p,
                 dvoc_max(gains->stiffness * (w - gains->v_low), -p - RESERVE)),
        dvoc_min(gains->charge * v + gains->spare_down + p,
                 dvoc_max(gains->stiffness * (gains->v_high - w), p - RESERVE)),
        dvoc_clamp(state->cut + low, 0.0f, DEEPEST_CUT), drawn - p};
    state->cut += gains->cut_follow * (room.cut - state->cut);

    const dvoc_real lost = dvoc_positive(gains->low_slope * (gains->v_cut - state->v));
    const dvoc_real fallen = 1.0f - DVOC_SQRT(dvoc_norm2(x->e));
    state->cut += dvoc_min(gains->quickly * lost, 1.0f) * dvoc_positive(fallen - state->cut);
    state->far_up = far_off(gains, state->far_up, room.up);
    state->far_down = far_off(gains, state->far_down, room.down);
    return room;
}

static dvoc_real wide(const dvoc_dc_limit_gains *gains, dvoc_real room, dvoc_real distance)
{
    return gains->gain * (room + gains->widening * dvoc_positive(distance) * distance);
}

dvoc_real dvoc_dc_limit_excess(dvoc_dc_limit_state *state, const dvoc_dc_limit_gains *gains,
                               const dvoc_dc_room *room, dvoc_real error, dvoc_real e)
{
    const dvoc_real up = wide(gains, room->up, state->far_up);
    const dvoc_real down = wide(gains, room->down, state->far_down);
    const dvoc_real highest = dvoc_max(state->usual_high + up, -gains->below * e * e);
    const dvoc_real lowest = dvoc_min(state->usual_low - down, gains->above * e * e);
    const dvoc_real asked = error + room->ripple, allowed = dvoc_clamp(asked, lowest, highest);

    state->usual_high += dvoc_min(gains->follow * (allowed - state->usual_high), gains->creep);
    state->usual_low += dvoc_max(gains->follow * (allowed - state->usual_low), -gains->creep);
    state->withheld = dvoc_to_word(1e4f * (asked - allowed));
    return asked - allowed;
}

dvoc_real dvoc_dc_limit_share(const dvoc_dc_limit_gains *gains, dvoc_real vdc, dvoc_real p)
{
    const dvoc_real v = vdc - gains->rated;
    const dvoc_real lost = dvoc_pick(p > 0.0f, gains->low_slope * (gains->v_cut - v),
                                     gains->high_slope * (v - gains->v_surge));
    const dvoc_real most = dvoc_min(dvoc_abs(p) * (1.0f / HARMLESS), 1.0f - LEAST_SHARE);
    return 1.0f - dvoc_min(dvoc_positive(lost), most);
}
