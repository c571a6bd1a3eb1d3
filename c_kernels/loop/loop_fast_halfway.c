#include "loop_between.h"
#include "loop_fast_burst.h"

int loop_fast_looks_between(const loop *self, int count)
{
    for (int n = 0; n < self->monitor.window_count && self->peaks.wanted; n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (window->between && loop_window_is_open(window, self->world.k, count)) return 1;
    }
    return 0;
}

typedef struct { double of[6][LOOP_MAX_INVERTERS]; } survey_gains;

/* Take `places` cells at once, each into its own place of what is found. */
static inline void survey_cells(const loop_fast_log *restrict log,
                                const survey_gains *restrict gains, int first, int places, int width,
                                double *restrict motions, loop_squares *restrict found)
{
    const double(*own)[LOOP_MAX_INVERTERS] = gains->of;
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
    for (int n = 0; n < places; n++) {
        const plant_filter now = loop_logged(log, first + n);
        const plant_filter next = loop_logged(log, first + width + n);
        const plant_filter x = plant_halfway(
            (plant_halfway_gains){own[0][n], own[1][n], own[2][n], own[3][n]}, now, next);
        const double motion = plant_halfway_motion(now, next, vec(own[4][n], own[5][n]));
        const double i = vec_dot(x.i, x.i), e = vec_dot(x.e, x.e);
        motions[n] = greater(motions[n], motion);
        found->low[0][n] = lesser(found->low[0][n], i);
        found->high[0][n] = greater(found->high[0][n], i);
        found->low[1][n] = lesser(found->low[1][n], e);
        found->high[1][n] = greater(found->high[1][n], e);
    }
}

void loop_fast_survey(loop_burst burst)
{
    loop_scratch *scratch = burst.scratch;
    loop_squares *found = &scratch->halfway;
    double *motion = scratch->motion;
    /* A few lanes fill the processor's vectors with samples that follow each other. */
    const int width = burst.width, places = width % 4 && width < LOOP_MAX_LANES ? 4 * width : width;
    const int last = burst.count * width - places;
    survey_gains own;
    for (int n = 0; n < places; n++) {
        const loop_lane lane = scratch->lanes[n % width];
        const plant_halfway_gains gains = loop_unit_in(lane)->halfway;
        const plant_vec turn = lane.one->loop->world.grid.turn;
        const double numbers[6] = {gains.per_l_i, gains.per_c, gains.r_i, gains.r_c, turn.re, turn.im};
        for (int k = 0; k < 6; k++) own.of[k][n] = numbers[k];
        motion[n] = found->high[0][n] = found->high[1][n] = 0;
        found->low[0][n] = found->low[1][n] = INFINITY;
    }
    for (int first = 0; first < last + places; first += places)
        survey_cells(&scratch->log, &own, first < last ? first : last, places, width, motion, found);
    for (int n = width; n < places; n++) {
        const int lane = n % width;
        motion[lane] = greater(motion[lane], motion[n]);
        for (int k = 0; k < 2; k++) {
            found->low[k][lane] = lesser(found->low[k][lane], found->low[k][n]);
            found->high[k][lane] = greater(found->high[k][lane], found->high[k][n]);
        }
    }
}

static int has_seen_halfway(const loop_window *window, int signal, const loop_squares *found,
                            int lane)
{
    const int of_e = signal == SIGNAL_E_MAG;
    return (of_e || signal == SIGNAL_I_MAG) && sqrt(found->low[of_e][lane]) >= window->low &&
           sqrt(found->high[of_e][lane]) <= window->high;
}

/* Most sizes lie well within what was seen, which their squares show without a root. */
static int may_widen(const loop_window *window, int signal, const plant_filter *x)
{
    const int of_e = signal == SIGNAL_E_MAG;
    const double square = of_e ? vec_dot(x->e, x->e) : vec_dot(x->i, x->i);
    if (!(of_e || signal == SIGNAL_I_MAG) || window->low > window->high) return 1;
    return !(square > window->low * window->low * (1 + 1e-15) &&
             square < window->high * window->high * (1 - 1e-15));
}

void loop_fast_widen_halfway(loop_burst burst, const loop_member *member)
{
    const loop *self = member->one->loop;
    const loop_monitor *monitor = &self->monitor;
    const loop_fast_log *log = &burst.scratch->log;
    const int64_t k = self->world.k;
    for (loop_window *w = monitor->windows; w < monitor->windows + monitor->window_count; w++) {
        const int unit = loop_fast_owner(self, w->column);
        if (!w->between || unit < 0) continue;
        const int signal = w->column - loop_unit_offset(unit), lane = member->lanes[unit];
        if (!loop_between_has(signal) || has_seen_halfway(w, signal, &burst.scratch->halfway, lane))
            continue;
        for (int64_t at = w->first > k ? w->first : k; at < w->end && at < k + burst.count; at++) {
            const int cell = (int)(at - k) * burst.width + lane;
            const plant_filter x =
                plant_halfway(member->one->system->units[unit].halfway, loop_logged(log, cell),
                              loop_logged(log, cell + burst.width));
            if (may_widen(w, signal, &x)) loop_window_widen(w, at, loop_between_signal(&x, signal));
        }
    }
}
