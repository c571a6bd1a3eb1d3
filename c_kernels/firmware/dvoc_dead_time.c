#include "dvoc_dead_time.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

/* How much of the dead time each edge of a leg comes late by. */
typedef struct { dvoc_real up, down; } late_edges;

/* x within 0 to 1. On a Cortex-M4F, two magnitudes take fewer instructions than two comparisons. */
static inline dvoc_real as_a_share(dvoc_real x)
{
    return 0.5f * (dvoc_abs(x) - dvoc_abs(x - 1.0f)) + 0.5f;
}

/* By how much one leg's duty lies above the next one's. */
typedef struct { dvoc_real over, size, half_sign; } leg_gap;

static inline leg_gap gap_between(dvoc_real d, dvoc_real d_next)
{
    const leg_gap gap = {d - d_next, dvoc_abs(d - d_next), dvoc_pick(d > d_next, 0.5f, -0.5f)};
    return gap;
}

/* `own` is the gap to the next leg, and `last` that from the one before. `i` and `swing` are in
 * widths.
 */
static inline late_edges edges_of(dvoc_real d, leg_gap own, leg_gap last, dvoc_real i,
                                  dvoc_real swing)
{
    const dvoc_real over = own.over - last.over, others = 0.5f * (over - own.size - last.size);
    const dvoc_real ripple = (1.0f / 6) * swing * (others - (1.0f - d) * over);
    const dvoc_real rank = own.half_sign - last.half_sign;
    const dvoc_real outward = i + (2.0f / 3) * (rank - over), centre = 0.8f + ripple;
    const late_edges late = {as_a_share(centre + outward), as_a_share(centre - outward)};
    return late;
}

static inline dvoc_real widened(dvoc_real d, dvoc_real tau, late_edges late)
{
    return dvoc_clamp(d + tau * (late.up - late.down), 0.0f, 1.0f);
}

dvoc_abc dvoc_dead_time_step(dvoc_dead_time_state *state, const dvoc_dead_time_gains *gains,
                             dvoc_abc duty, dvoc_real vdc, dvoc_vec sampled, dvoc_vec predicted)
{
    const dvoc_real tau = gains->tau, swing = vdc * gains->per_l;
    const dvoc_real per_width = 2.0f / (tau * swing), swings = per_width * swing;
    const dvoc_vec sum = dvoc_add(dvoc_mul(gains->lead, sampled), predicted);
    const dvoc_abc now = dvoc_inverse_clarke(dvoc_scale(0.5f * per_width, sum));

    const leg_gap ab = gap_between(duty.a, duty.b), bc = gap_between(duty.b, duty.c);
    const leg_gap ca = gap_between(duty.c, duty.a);
    const late_edges a = edges_of(duty.a, ab, ca, now.a, swings);
    const late_edges b = edges_of(duty.b, bc, ab, now.b, swings);
    const late_edges c = edges_of(duty.c, ca, bc, now.c, swings);
    const dvoc_real within = gains->within;
    const dvoc_abc shifts = {(duty.a - within) * (a.up + a.down),
                             (duty.b - within) * (b.up + b.down),
                             (duty.c - within) * (c.up + c.down)};
    state->late = dvoc_scale(0.5f * tau * swing, dvoc_clarke(shifts));

    const dvoc_abc applied = {widened(duty.a, tau, a), widened(duty.b, tau, b),
                              widened(duty.c, tau, c)};
    return applied;
}
