/* From the log of a burst to its signals. Only those that are wanted are worked out. */
#include "loop_fast_burst.h"

#define LOGGED(k) vec(log->x[2 * (k)][n], log->x[2 * (k) + 1][n])
#define BIT(signal) ((uint64_t)1 << (signal))
#define BITS(first, last) (2 * BIT(last) - BIT(first))

/* These cannot change within a burst, so the loop's own row has them. */
#define CONSTANT                                                                                   \
    (BITS(SIGNAL_GRID_VOLTAGE, SIGNAL_GRID_FREQUENCY_HZ) | BITS(SIGNAL_P_REF, SIGNAL_VDC) |        \
     BIT(SIGNAL_GATES) | BIT(SIGNAL_PULSE_LIMIT))

static const int sizes[2] = {SIGNAL_I_MAG, SIGNAL_E_MAG}; /* as loop_squares has them */

int loop_fast_owner(const loop *self, int column)
{
    if (column < LOOP_SIGNALS) return column < SIGNAL_V_MAG ? 0 : -1;
    const int unit = 1 + (column - LOOP_SIGNALS) / (loop_unit_offset(2) - loop_unit_offset(1));
    return unit < self->monitor.unit_count ? unit : -1;
}

static int records(const loop *self) { return self->ring.capacity && self->world.k >= 0; }

uint64_t loop_fast_wanted(const loop *self, int count)
{
    if (records(self)) return BITS(0, SIGNAL_V_MAG);
    uint64_t wanted = 0;
    for (int n = 0; n < self->monitor.window_count; n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (!loop_window_is_open(window, self->world.k, count)) continue;
        const int unit = loop_fast_owner(self, window->column);
        wanted |= BIT(unit < 0 ? SIGNAL_V_MAG : window->column - loop_unit_offset(unit));
    }
    return wanted;
}

void loop_fast_square_sizes(loop_burst burst)
{
    const loop_fast_log *restrict log = &burst.scratch->log;
    loop_squares *restrict squares = &burst.scratch->at_samples;
    for (int lane = 0; lane < burst.width; lane++) {
        squares->low[0][lane] = squares->low[1][lane] = INFINITY;
        squares->high[0][lane] = squares->high[1][lane] = 0;
    }
    for (int first = 0; first < burst.count * burst.width; first += burst.width)
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
        for (int lane = 0; lane < burst.width; lane++) {
            const int n = first + lane;
            const double i = vec_dot(LOGGED(0), LOGGED(0)), e = vec_dot(LOGGED(1), LOGGED(1));
            squares->low[0][lane] = lesser(squares->low[0][lane], i);
            squares->high[0][lane] = greater(squares->high[0][lane], i);
            squares->low[1][lane] = lesser(squares->low[1][lane], e);
            squares->high[1][lane] = greater(squares->high[1][lane], e);
        }
}

/* Whether a loop wants no more of a column than its extremes, and has already seen both of these. */
static int has_seen(const loop *self, int column, double low, double high)
{
    for (int n = 0; n < self->monitor.window_count; n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (window->column == column && loop_window_is_open(window, self->world.k, LOOP_BURST) &&
            (window->kept || low < window->low || high > window->high))
            return 0;
    }
    return !records(self);
}

/* The sizes of a lane for which one value can stand, which saves a square root for each sample. */
static uint64_t spared_sizes(const loop_scratch *scratch, int lane)
{
    const loop_lane own = scratch->lanes[lane];
    const loop_squares *squares = &scratch->at_samples;
    uint64_t spared = 0;
    for (int k = 0; k < 2; k++)
        if (has_seen(own.one->loop, sizes[k] + loop_unit_offset(own.unit),
                     sqrt(squares->low[k][lane]), sqrt(squares->high[k][lane])))
            spared |= BIT(sizes[k]);
    return spared;
}

static void show_cells(const loop_fast_log *restrict log, double *restrict columns, int cells,
                       uint64_t wanted)
{
    if (wanted & BITS(SIGNAL_P, SIGNAL_E_MAG))
        for (int n = 0; n < cells; n++)
            loop_show_power(columns + n, LOOP_CELLS, LOGGED(1), LOGGED(2));
    if (wanted & BIT(SIGNAL_I_MAG))
        for (int n = 0; n < cells; n++) loop_show_current(columns + n, LOOP_CELLS, LOGGED(0));
    for (int k = 0; k < 3 && wanted & BITS(SIGNAL_E_A, SIGNAL_IG_C); k++) {
        double *phases = columns + LOOP_CELLS * (k == 0   ? SIGNAL_I_A
                                                 : k == 1 ? SIGNAL_E_A
                                                          : SIGNAL_IG_A);
        for (int n = 0; n < cells; n++) loop_show_phases(phases + n, LOOP_CELLS, LOGGED(k));
    }
    if (wanted & (BITS(SIGNAL_RHO, SIGNAL_E_REF) | BITS(SIGNAL_DUTY_A, SIGNAL_DUTY_C)))
        for (int n = 0; n < cells; n++)
            loop_show_control(columns + n, LOOP_CELLS, log->rho[n], log->e_offset[n],
                              (double[3]){log->duty[0][n], log->duty[1][n], log->duty[2][n]});
}

uint64_t loop_fast_show_log(loop_burst burst, int has_squares)
{
    loop_scratch *scratch = burst.scratch;
    uint64_t shown = 0;
    for (loop_member *member = scratch->members; member < scratch->members + burst.members; member++) {
        const uint64_t wanted = loop_fast_wanted(member->one->loop, burst.count);
        for (int unit = 0; unit < loop_inverters(member->one); unit++)
            shown |= wanted & ~(has_squares ? spared_sizes(scratch, member->lanes[unit]) : 0);
    }
    show_cells(&scratch->log, scratch->columns[0], burst.count * burst.width, shown);
    for (int k = 0; k < 2 && has_squares; k++)
        for (int lane = 0; lane < burst.width && !(shown & BIT(sizes[k])); lane++)
            scratch->columns[sizes[k]][lane] = sqrt(scratch->at_samples.high[k][lane]);
    return shown;
}

static void show_reports(loop_burst burst, int lane, uint64_t wanted)
{
    const loop_lane own = burst.scratch->lanes[lane];
    const loop_world *world = &own.one->loop->world;
    const loop_fast_log *log = &burst.scratch->log;
    double *restrict hertz = burst.scratch->columns[SIGNAL_REPORTED_FREQUENCY_HZ];
    double *restrict delta = burst.scratch->columns[SIGNAL_REPORTED_DELTA_RAD];
    loop_angle angle = loop_unit_in(own)->angle;
    if (wanted & BIT(SIGNAL_REPORTED_FREQUENCY_HZ))
        for (int n = 0, cell = lane; n < burst.count; n++, cell += burst.width)
            hertz[cell] = loop_hertz(world, log->omega_offset[cell]);
    if (wanted & BIT(SIGNAL_REPORTED_DELTA_RAD))
        for (int n = 0, cell = lane; n < burst.count; n++, cell += burst.width)
            delta[cell] = loop_angle_follow(&angle, world->k + n, log->theta[cell]);
}

/* Show a meter's readings over some samples. */
static void show_meter(loop_burst burst, const loop_member *member, int unit, int from, int to)
{
    const loop *self = member->one->loop;
    const loop_meter *meter = &self->monitor.units[unit].meter;
    const double frequency_hz = self->world.nominal_hz * meter->omega, delta = meter->delta;
    for (int n = from, cell = member->lanes[unit] + from * burst.width; n < to; n++) {
        burst.scratch->columns[SIGNAL_FREQUENCY_HZ][cell] = frequency_hz;
        burst.scratch->columns[SIGNAL_DELTA_RAD][cell] = delta;
        cell += burst.width;
    }
}

static void feed_meter(loop_burst burst, const loop_member *member, int unit, int sample)
{
    loop *self = member->one->loop;
    const loop_world *world = &self->world;
    const loop_fast_log *log = &burst.scratch->log;
    const int n = member->lanes[unit] + sample * burst.width;
    double row[LOOP_SIGNALS];
    row[SIGNAL_GATES] = 1;
    loop_show_phases(&row[SIGNAL_I_A], 1, LOGGED(0));
    loop_show_phases(&row[SIGNAL_E_A], 1, LOGGED(1));
    loop_show_power(row, 1, LOGGED(1), LOGGED(2));
    row[SIGNAL_REPORTED_FREQUENCY_HZ] = loop_hertz(world, log->omega_offset[n]);
    row[SIGNAL_REPORTED_DELTA_RAD] = loop_angle_follow(&member->one->system->units[unit].angle,
                                                       world->k + sample, log->theta[n]);
    loop_monitor_terminals(&self->monitor, world, unit, row,
                           world->grid.lead + sample * world->grid.drift_step);
}

/* In an island one meter is the reference of another, so they are fed in order of time. */
static void feed_meters(loop_burst burst, const loop_member *member, int inverters, int shown)
{
    const loop *self = member->one->loop;
    const loop_unit_monitor *units = self->monitor.units;
    const int64_t k = self->world.k, end = k + burst.count;
    int from[LOOP_MAX_INVERTERS];
    for (int unit = 0; unit < inverters; unit++) from[unit] = 0;
    for (;;) {
        int64_t now = units[0].meter.next;
        for (int unit = 1; unit < inverters; unit++)
            if (units[unit].meter.next < now) now = units[unit].meter.next;
        if (now >= end) break;
        const int sample = (int)(now - k);
        for (int unit = 0; unit < inverters; unit++) {
            if (units[unit].meter.next != now) continue;
            if (shown) show_meter(burst, member, unit, from[unit], sample);
            from[unit] = sample;
            feed_meter(burst, member, unit, sample);
        }
    }
    for (int unit = 0; unit < inverters && shown; unit++)
        show_meter(burst, member, unit, from[unit], burst.count);
}

void loop_fast_show_case(loop_burst burst, const loop_member *member, uint64_t shown,
                         loop_column *columns)
{
    const loop *self = member->one->loop;
    const int inverters = burst.width == 1 ? 1 : loop_inverters(member->one);
    const uint64_t wanted = loop_fast_wanted(self, burst.count);
    for (int column = 0; column < self->world.columns; column++)
        columns[column] = (loop_column){self->row + column, 0};

    double *restrict times = burst.scratch->columns[SIGNAL_TIME_S];
    const double k = (double)self->world.k, rate_hz = self->sample_rate_hz;
    if (wanted & BIT(SIGNAL_TIME_S))
        for (int n = 0; n < burst.count; n++) times[n] = (k + n) / rate_hz;
    columns[SIGNAL_TIME_S] = (loop_column){times, 1};

    for (int unit = 0; unit < inverters; unit++) {
        const int lane = member->lanes[unit];
        show_reports(burst, lane, wanted);
        for (uint64_t left = wanted & ~CONSTANT & BITS(1, SIGNAL_V_MAG - 1); left; left &= left - 1) {
            const int signal = __builtin_ctzll(left);
            columns[loop_unit_offset(unit) + signal] = (loop_column){
                burst.scratch->columns[signal] + lane, shown & BIT(signal) ? burst.width : 0};
        }
    }
    const int metered = (wanted & (BIT(SIGNAL_FREQUENCY_HZ) | BIT(SIGNAL_DELTA_RAD))) != 0;
    /* With a constant of 1, the compiler leaves out the search for the next meter. */
    if (inverters == 1)
        feed_meters(burst, member, 1, metered);
    else
        feed_meters(burst, member, inverters, metered);
    if (wanted & BIT(SIGNAL_V_MAG) && member->one->system->probe_count)
        loop_fast_show_network(burst, member, columns);
}

#undef BIT
#undef BITS
#undef CONSTANT
