#include "loop_fast_signals.h"

#include "../plant/plant_math.h"

#define LOGGED(k) vec(log->x[2 * (k)][n], log->x[2 * (k) + 1][n])

uint64_t loop_fast_wanted(const loop *self, int count)
{
    uint64_t wanted = self->ring.capacity ? ~(uint64_t)0 : 0;
    for (int n = 0; n < self->monitor.window_count; n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (loop_window_is_open(window, self->world.k, count))
            wanted |= (uint64_t)1 << window->column;
    }
    return wanted;
}

void loop_fast_square_sizes(const loop_fast_log *restrict log, int lanes, int count,
                            loop_fast_squares *restrict squares)
{
    for (int lane = 0; lane < lanes; lane++) {
        squares->low[0][lane] = squares->low[1][lane] = INFINITY;
        squares->high[0][lane] = squares->high[1][lane] = 0;
    }
    for (int first = 0; first < count * lanes; first += lanes)
#pragma GCC unroll 1 /* or the loop is gone before it can be vectorised */
        for (int lane = 0; lane < lanes; lane++) {
            const int n = first + lane;
            const double i = vec_dot(LOGGED(0), LOGGED(0)), e = vec_dot(LOGGED(1), LOGGED(1));
            squares->low[0][lane] = lesser(squares->low[0][lane], i);
            squares->high[0][lane] = greater(squares->high[0][lane], i);
            squares->low[1][lane] = lesser(squares->low[1][lane], e);
            squares->high[1][lane] = greater(squares->high[1][lane], e);
        }
}

int loop_fast_has_seen(const loop *self, int signal, double low, double high)
{
    for (int n = 0; n < self->monitor.window_count; n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (window->column == signal && loop_window_is_open(window, self->world.k, LOOP_BURST) &&
            (window->kept || low < window->low || high > window->high))
            return 0;
    }
    return !self->ring.capacity;
}

static const int constant[] = {SIGNAL_GRID_VOLTAGE, SIGNAL_GRID_FREQUENCY_HZ, SIGNAL_P_REF,
                               SIGNAL_Q_REF, SIGNAL_STATE, SIGNAL_FAULT, SIGNAL_VDC,
                               SIGNAL_GATES, SIGNAL_PULSE_LIMIT};
enum { CONSTANTS = sizeof constant / sizeof *constant };

uint64_t loop_fast_constant(void)
{
    uint64_t bits = 0;
    for (int n = 0; n < CONSTANTS; n++) bits |= (uint64_t)1 << constant[n];
    return bits;
}

static int among(uint64_t wanted, int first, int last)
{
    return (wanted >> first & (((uint64_t)2 << (last - first)) - 1)) != 0;
}

void loop_fast_show_log(const loop_fast_log *restrict log, double *restrict columns, int cells,
                        uint64_t wanted)
{
    if (among(wanted, SIGNAL_P, SIGNAL_E_MAG))
        for (int n = 0; n < cells; n++)
            loop_show_power(columns + n, LOOP_CELLS, LOGGED(1), LOGGED(2));
    if (among(wanted, SIGNAL_I_MAG, SIGNAL_I_MAG))
        for (int n = 0; n < cells; n++) loop_show_current(columns + n, LOOP_CELLS, LOGGED(0));
    for (int k = 0; k < 3 && among(wanted, SIGNAL_E_A, SIGNAL_IG_C); k++) {
        double *phases = columns + LOOP_CELLS * (k == 0   ? SIGNAL_I_A
                                                 : k == 1 ? SIGNAL_E_A
                                                          : SIGNAL_IG_A);
        for (int n = 0; n < cells; n++) loop_show_phases(phases + n, LOOP_CELLS, LOGGED(k));
    }
    if (among(wanted, SIGNAL_RHO, SIGNAL_E_REF) || among(wanted, SIGNAL_DUTY_A, SIGNAL_DUTY_C))
        for (int n = 0; n < cells; n++)
            loop_show_control(columns + n, LOOP_CELLS, log->rho[n], log->e_offset[n],
                              (double[3]){log->duty[0][n], log->duty[1][n], log->duty[2][n]});
}

static void show_inputs_and_reports(const loop_case *one, const loop_fast_log *log, int lane,
                                    loop_block block, double *restrict columns, uint64_t wanted)
{
    const loop *self = one->loop;
    loop_angle angle = one->system->units->angle;
    const int64_t k = self->world.k;
    const int end = block.count * block.step;

    for (int n = 0; n < CONSTANTS; n++) columns[LOOP_CELLS * constant[n]] = self->row[constant[n]];
    if (among(wanted, SIGNAL_TIME_S, SIGNAL_TIME_S))
        for (int n = 0; n < block.count; n++)
            columns[n * block.step] = ((double)k + n) / self->sample_rate_hz;
    if (among(wanted, SIGNAL_REPORTED_FREQUENCY_HZ, SIGNAL_REPORTED_FREQUENCY_HZ))
        for (int n = 0; n < end; n += block.step)
            columns[LOOP_CELLS * SIGNAL_REPORTED_FREQUENCY_HZ + n] =
                loop_hertz(&self->world, log->omega_offset[lane + n]);
    if (among(wanted, SIGNAL_REPORTED_DELTA_RAD, SIGNAL_REPORTED_DELTA_RAD))
        for (int n = 0; n < block.count; n++)
            columns[LOOP_CELLS * SIGNAL_REPORTED_DELTA_RAD + n * block.step] =
                loop_angle_follow(&angle, k + n, log->theta[lane + n * block.step]);
}

/* Give the meter the samples that it needs, and show its readings from each to the next. */
static void meter_case(const loop_case *one, const loop_fast_log *log, int lane,
                       loop_block block, double *restrict columns, uint64_t wanted)
{
    loop *self = one->loop;
    const loop_world *world = &self->world;
    const loop_meter *meter = &self->monitor.units[0].meter;
    const int shown = among(wanted, SIGNAL_FREQUENCY_HZ, SIGNAL_FREQUENCY_HZ) ||
                      among(wanted, SIGNAL_DELTA_RAD, SIGNAL_DELTA_RAD);
    double row[LOOP_SIGNALS];
    row[SIGNAL_GATES] = 1;

    for (int from = 0;;) {
        const int64_t wait = meter->next - world->k;
        const int due = wait < block.count ? (int)wait : block.count;
        const double frequency_hz = world->nominal_hz * meter->omega, delta = meter->delta;
        for (; shown && from < due; from++) {
            columns[LOOP_CELLS * SIGNAL_FREQUENCY_HZ + from * block.step] = frequency_hz;
            columns[LOOP_CELLS * SIGNAL_DELTA_RAD + from * block.step] = delta;
        }
        if (due == block.count) return;

        const int n = lane + due * block.step;
        loop_show_phases(&row[SIGNAL_I_A], 1, LOGGED(0));
        loop_show_phases(&row[SIGNAL_E_A], 1, LOGGED(1));
        loop_show_power(row, 1, LOGGED(1), LOGGED(2));
        row[SIGNAL_REPORTED_FREQUENCY_HZ] = loop_hertz(world, log->omega_offset[n]);
        row[SIGNAL_REPORTED_DELTA_RAD] =
            loop_angle_follow(&one->system->units->angle, meter->next, log->theta[n]);
        loop_monitor_terminals(&self->monitor, world, 0, row,
                               world->grid.lead + due * world->grid.drift_step);
    }
}

void loop_fast_show_case(const loop_case *one, const loop_fast_log *log, int lane, loop_block block,
                         double *restrict columns, uint64_t wanted)
{
    show_inputs_and_reports(one, log, lane, block, columns, wanted);
    meter_case(one, log, lane, block, columns, wanted);
}
