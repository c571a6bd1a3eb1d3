#include "dvoc_phase_limiter.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

/* So little unbalance counts as none. A balanced loop then has a linearisation. */
#define NEGLIGIBLE 0.003f
#define DEEP_RHO 0.7f
#define SURGE_LEVEL 1.1f /* of a square */

/* Move the filters on, and return the residue. */
static dvoc_vec split(dvoc_sequences *parts, dvoc_sequence_gains follow, dvoc_vec turn, dvoc_vec x)
{
    const dvoc_vec residue = dvoc_sub(x, dvoc_add(parts->plus, parts->minus));
    parts->plus = dvoc_add_scaled(parts->plus, follow.plus, residue);
    parts->minus = dvoc_mul(turn, dvoc_add_scaled(parts->minus, follow.minus, residue));
    return residue;
}

/* The negative sequence of x, with its share of what the filters have not yet taken up. */
static dvoc_vec negative_part(const dvoc_sequences *parts, dvoc_vec x)
{
    const dvoc_vec residue = dvoc_sub(x, dvoc_add(parts->plus, parts->minus));
    const dvoc_real own = dvoc_norm2(parts->minus);
    const dvoc_real share = own / (own + dvoc_norm2(parts->plus) + NEGLIGIBLE);
    return dvoc_add_scaled(parts->minus, share, residue);
}

/* The largest phase amplitude of x, given its negative sequence. `twice` is exp(2 j theta). */
static dvoc_real amplitude(dvoc_vec x, dvoc_vec minus, dvoc_vec twice)
{
    const dvoc_vec plus = dvoc_sub(x, minus), z = dvoc_mul(plus, dvoc_mul(minus, twice));
    const dvoc_real squares = dvoc_norm2(plus) + dvoc_norm2(minus);
    const dvoc_real part = dvoc_max(z.re, 0.8660254f * dvoc_abs(z.im) - 0.5f * z.re);
    return DVOC_SQRT(squares + 2.0f * dvoc_positive(part - NEGLIGIBLE * squares));
}

/* How far the square of e lies above that of its fundamental, and that of the rated voltage. */
static dvoc_real surge(dvoc_vec e, dvoc_vec residue)
{
    const dvoc_real level = SURGE_LEVEL * dvoc_max(dvoc_norm2(dvoc_sub(e, residue)), 1.0f);
    return dvoc_positive(dvoc_norm2(e) - level);
}

dvoc_real dvoc_phase_limiter_set_point(const dvoc_phase_limiter_state *state, dvoc_real p_set,
                                       dvoc_real p)
{
    const dvoc_real root = dvoc_min((1.0f / DEEP_RHO) * (1.0f - state->cut), 1.0f);
    return p_set - (1.0f - root * root) * (p_set - p);
}

dvoc_limited dvoc_phase_limiter_step(dvoc_phase_limiter_state *state,
                                     const dvoc_phase_limiter_gains *gains,
                                     const dvoc_limiter_gains *limiter,
                                     const dvoc_voltage_gains *voltage, dvoc_vec demand, dvoc_vec e,
                                     dvoc_vec axis)
{
    const dvoc_vec twice = dvoc_mul(axis, axis), minus = state->demand.minus;
    const dvoc_vec negative = negative_part(&state->demand, demand);
    const dvoc_real size = amplitude(demand, negative, twice);
    const dvoc_real rho = dvoc_limiter_rho(limiter, dvoc_vector(size, dvoc_constant(0.0f)));
    const dvoc_vec residue = split(&state->demand, gains->demand, gains->turn, demand);
    const dvoc_vec e_residue = split(&state->e, gains->e, gains->turn, e);
    state->cut = 1.0f - rho;

    const dvoc_vec unwanted = dvoc_add_scaled(dvoc_scale(gains->damping, e_residue),
                                              gains->clamp * surge(e, e_residue), e);
    const dvoc_real resistance = gains->resistance * (1.0f + 2.0f * rho * rho * rho);
    const dvoc_vec own =
        dvoc_add_scaled(dvoc_scale(resistance, residue), gains->negative, dvoc_times_j(minus));
    const dvoc_vec damped =
        dvoc_add_scaled(dvoc_scale(rho, demand), -state->cut * voltage->kp, unwanted);
    const dvoc_real largest = amplitude(damped, dvoc_scale(rho, negative), twice);
    const dvoc_vec drop = dvoc_add_scaled(dvoc_scale(state->cut * voltage->k_b.im, own),
                                          rho * gains->negative_r, minus);
    const dvoc_limited limited = {dvoc_scale(gains->peak / dvoc_max(largest, gains->peak), damped),
                                  rho, drop};
    return limited;
}
