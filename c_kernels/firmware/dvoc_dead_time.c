#include "dvoc_dead_time.h"

#include "dvoc_frames.h"
#include "dvoc_math.h"

/* How much of the dead time each edge of a leg comes late by. */
typedef struct { dvoc_real up, down; } late_edges;

/* `i` and `swing` are in widths. */
static inline late_edges edges_of(dvoc_real d, dvoc_real d_next, dvoc_real d_last, dvoc_real i,
                                  dvoc_real swing)
{
    const dvoc_real over_next = d - d_next, over_last = d - d_last, over = over_next + over_last;
    const dvoc_real others = dvoc_min(over_next, 0.0f) + dvoc_min(over_last, 0.0f);
    const dvoc_real ripple = (1.0f / 6) * swing * (others - (1.0f - d) * over);
    const dvoc_real rank =
        dvoc_pick(over_next > 0.0f, 0.5f, -0.5f) + dvoc_pick(over_last > 0.0f, 0.5f, -0.5f);
    const dvoc_real outward = i + (2.0f / 3) * (rank - over), centre = 0.8f + ripple;
    const late_edges late = {dvoc_clamp(centre + outward, 0.0f, 1.0f),
                             dvoc_clamp(centre - outward, 0.0f, 1.0f)};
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

    const late_edges a = edges_of(duty.a, duty.b, duty.c, now.a, swings);
    const late_edges b = edges_of(duty.b, duty.c, duty.a, now.b, swings);
    const late_edges c = edges_of(duty.c, duty.a, duty.b, now.c, swings);
    const dvoc_real within = gains->within;
    const dvoc_abc shifts = {(duty.a - within) * (a.up + a.down),
                             (duty.b - within) * (b.up + b.down),
                             (duty.c - within) * (c.up + c.down)};
    state->late = dvoc_scale(0.5f * tau * swing, dvoc_clarke(shifts));

    const dvoc_abc applied = {widened(duty.a, tau, a), widened(duty.b, tau, b),
                              widened(duty.c, tau, c)};
    return applied;
}
