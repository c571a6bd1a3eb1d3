#include "loop_fast_halfway.h"

#include "../plant/plant_math.h"
#include "loop_between.h"

static plant_filter logged_filter(const loop_fast_log *log, int cell)
{
    return (plant_filter){{log->x[0][cell], log->x[1][cell]},
                          {log->x[2][cell], log->x[3][cell]},
                          {log->x[4][cell], log->x[5][cell]}};
}

int loop_fast_looks_between(const loop *self, int count)
{
    for (int n = 0; n < self->monitor.window_count; n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (window->between && loop_window_is_open(window, self->world.k, count)) return 1;
    }
    return 0;
}

void loop_fast_survey(const loop_fast_log *restrict log, loop_case *const *group, int members,
                      int lanes, int count, loop_fast_halfway *restrict found)
{
    double own[6][LOOP_MAX_LANES];
    for (int lane = 0; lane < lanes; lane++) {
        const loop_case *one = group[lane % members];
        const plant_halfway_gains gains = one->system->units->halfway;
        const plant_vec turn = one->loop->world.grid.turn;
        const double numbers[6] = {gains.per_l_i, gains.per_c, gains.r_i, gains.r_c, turn.re, turn.im};
        for (int n = 0; n < 6; n++) own[n][lane] = numbers[n];
        found->motion[lane] = found->high[0][lane] = found->high[1][lane] = 0;
        found->low[0][lane] = found->low[1][lane] = INFINITY;
    }
    for (int first = 0; first < count * lanes; first += lanes)
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
        for (int lane = 0; lane < lanes; lane++) {
            const plant_filter now = logged_filter(log, first + lane);
            const plant_filter next = logged_filter(log, first + lanes + lane);
            const plant_filter x = plant_halfway(
                (plant_halfway_gains){own[0][lane], own[1][lane], own[2][lane], own[3][lane]}, now,
                next);
            const double motion = plant_halfway_motion(now, next, vec(own[4][lane], own[5][lane]));
            const double i = vec_dot(x.i, x.i), e = vec_dot(x.e, x.e);
            found->motion[lane] = greater(found->motion[lane], motion);
            found->low[0][lane] = lesser(found->low[0][lane], i);
            found->high[0][lane] = greater(found->high[0][lane], i);
            found->low[1][lane] = lesser(found->low[1][lane], e);
            found->high[1][lane] = greater(found->high[1][lane], e);
        }
}

static int has_seen_halfway(const loop_window *window, const loop_fast_halfway *found, int lane)
{
    const int of_e = window->column == SIGNAL_E_MAG;
    return (of_e || window->column == SIGNAL_I_MAG) &&
           sqrt(found->low[of_e][lane]) >= window->low &&
           sqrt(found->high[of_e][lane]) <= window->high;
}

void loop_fast_widen_halfway(const loop_case *one, const loop_fast_log *log, int lane, int lanes,
                             int count, const loop_fast_halfway *found)
{
    const loop_monitor *monitor = &one->loop->monitor;
    const int64_t k = one->loop->world.k;
    for (loop_window *w = monitor->windows; w < monitor->windows + monitor->window_count; w++) {
        if (!w->between || !loop_between_has(w->column) || has_seen_halfway(w, found, lane)) continue;
        for (int64_t at = w->first > k ? w->first : k; at < w->end && at < k + count; at++) {
            const int cell = (int)(at - k) * lanes + lane;
            const plant_filter x = plant_halfway(one->system->units->halfway,
                                                 logged_filter(log, cell),
                                                 logged_filter(log, cell + lanes));
            loop_window_widen(w, at, loop_between_signal(&x, w->column));
        }
    }
}
