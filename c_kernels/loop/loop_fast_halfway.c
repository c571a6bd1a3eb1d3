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

typedef struct { double of[6][LOOP_MAX_LANES]; } survey_gains;

/* Take `width` cells at once, each into its own place of what is found. */
static inline void survey_cells(const loop_fast_log *restrict log,
                                const survey_gains *restrict gains, int first, int width, int lanes,
                                loop_fast_halfway *restrict found)
{
    const double(*own)[LOOP_MAX_LANES] = gains->of;
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
    for (int n = 0; n < width; n++) {
        const plant_filter now = logged_filter(log, first + n);
        const plant_filter next = logged_filter(log, first + lanes + n);
        const plant_filter x = plant_halfway(
            (plant_halfway_gains){own[0][n], own[1][n], own[2][n], own[3][n]}, now, next);
        const double motion = plant_halfway_motion(now, next, vec(own[4][n], own[5][n]));
        const double i = vec_dot(x.i, x.i), e = vec_dot(x.e, x.e);
        found->motion[n] = greater(found->motion[n], motion);
        found->low[0][n] = lesser(found->low[0][n], i);
        found->high[0][n] = greater(found->high[0][n], i);
        found->low[1][n] = lesser(found->low[1][n], e);
        found->high[1][n] = greater(found->high[1][n], e);
    }
}

void loop_fast_survey(const loop_fast_log *restrict log, loop_case *const *group, int members,
                      int lanes, int count, loop_fast_halfway *restrict found)
{
    /* A case alone fills the vector with samples that follow each other. */
    const int width = lanes > 1 ? lanes : 4, last = count * lanes - width;
    survey_gains own;
    for (int n = 0; n < width; n++) {
        const loop_case *one = group[n % members];
        const plant_halfway_gains gains = one->system->units->halfway;
        const plant_vec turn = one->loop->world.grid.turn;
        const double numbers[6] = {gains.per_l_i, gains.per_c, gains.r_i, gains.r_c, turn.re, turn.im};
        for (int k = 0; k < 6; k++) own.of[k][n] = numbers[k];
        found->motion[n] = found->high[0][n] = found->high[1][n] = 0;
        found->low[0][n] = found->low[1][n] = INFINITY;
    }
    for (int first = 0; first < last + width; first += width)
        survey_cells(log, &own, first < last ? first : last, width, lanes, found);
    for (int n = lanes; n < width; n++) {
        found->motion[0] = greater(found->motion[0], found->motion[n]);
        for (int k = 0; k < 2; k++) {
            found->low[k][0] = lesser(found->low[k][0], found->low[k][n]);
            found->high[k][0] = greater(found->high[k][0], found->high[k][n]);
        }
    }
}

static int has_seen_halfway(const loop_window *window, const loop_fast_halfway *found, int lane)
{
    const int of_e = window->column == SIGNAL_E_MAG;
    return (of_e || window->column == SIGNAL_I_MAG) &&
           sqrt(found->low[of_e][lane]) >= window->low &&
           sqrt(found->high[of_e][lane]) <= window->high;
}

/* Most sizes lie well within what was seen, which their squares show without a root. */
static int may_widen(const loop_window *window, const plant_filter *x)
{
    const int of_e = window->column == SIGNAL_E_MAG;
    const double square = of_e ? vec_dot(x->e, x->e) : vec_dot(x->i, x->i);
    if (!(of_e || window->column == SIGNAL_I_MAG) || window->low > window->high) return 1;
    return !(square > window->low * window->low * (1 + 1e-15) &&
             square < window->high * window->high * (1 - 1e-15));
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
            if (may_widen(w, &x)) loop_window_widen(w, at, loop_between_signal(&x, w->column));
        }
    }
}
