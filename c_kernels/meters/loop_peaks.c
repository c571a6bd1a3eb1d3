#include "loop_peaks.h"

#include "../plant/plant_math.h"

#define STILL_CYCLES 3
/* In per unit: the range of a still inverter, with its ripple, and how far it may then leave it. */
#define STILL_RANGE 0.01
#define STILL_MARGIN 0.0005

int loop_range_in_reach(const loop_range *range, const double *row, double motion)
{
    const double x = row[range->column], reach = motion + range->turning;
    return !(x - reach >= range->low && x + reach <= range->high);
}

void loop_peaks_wake(loop_peaks *peaks, const loop_world *world)
{
    peaks->woken = world->k;
    peaks->until = world->k + (int64_t)ceil(STILL_CYCLES / world->grid.cycles);
}

/* The bridge's voltage is there because it shows a change a sample before the others do. */
static int has_moved(const loop_peaks *peaks, int64_t k, loop_unit_monitor *unit, const double *own)
{
    const double bridge = own[SIGNAL_VDC] * vec_abs(vec_of_phases(&own[SIGNAL_DUTY_A]));
    const double now[LOOP_STILL_SIGNALS] = {own[SIGNAL_P], own[SIGNAL_Q], own[SIGNAL_E_MAG],
                                            bridge};
    double *low = unit->still[0], *high = unit->still[1];
    int moved = 0;
    for (int n = 0; n < LOOP_STILL_SIGNALS; n++) {
        if (k >= peaks->until) {
            moved |= now[n] < low[n] - STILL_MARGIN || now[n] > high[n] + STILL_MARGIN;
        } else {
            low[n] = k <= peaks->woken + 1 ? now[n] : lesser(low[n], now[n]);
            high[n] = k <= peaks->woken + 1 ? now[n] : greater(high[n], now[n]);
            moved |= high[n] - low[n] > STILL_RANGE;
        }
    }
    return moved;
}

static int looks_between(const loop_window *window, int64_t k)
{
    return window->between && loop_window_is_open(window, k, 1);
}

static void widen_windows(void *context, const loop_world *world, const double *row)
{
    loop_monitor *monitor = context;
    for (loop_window *w = monitor->windows; w < monitor->windows + monitor->window_count; w++)
        if (looks_between(w, world->k)) loop_window_widen(w, world->k, row[w->column]);
}

/* For each column that windows look at, the range that none of them would be widened by. */
static int narrowest_ranges(const loop_monitor *monitor, int64_t k, loop_range *ranges)
{
    int count = 0;
    for (loop_window *w = monitor->windows; w < monitor->windows + monitor->window_count; w++) {
        if (!looks_between(w, k)) continue;
        loop_range *range = ranges;
        while (range < ranges + count && range->column != w->column) range++;
        if (range == ranges + count)
            ranges[count++] = (loop_range){w->column, w->low, w->high, w->turning};
        range->low = greater(range->low, w->low);
        range->high = lesser(range->high, w->high);
    }
    return count;
}

void loop_peaks_search(loop_peaks *peaks, loop_monitor *monitor, const loop_system *system,
                      const loop_world *world, const double *row)
{
    int open = 0, moved = world->schedule.changed;
    for (loop_window *w = monitor->windows; w < monitor->windows + monitor->window_count; w++) {
        open |= looks_between(w, world->k);
        moved |= w->between && w->first == world->k;
    }
    peaks->rough = 0;
    if (!open) return;
    if (peaks->pauses) {
        for (int unit = 0; unit < monitor->unit_count; unit++)
            moved |= has_moved(peaks, world->k, &monitor->units[unit], row + loop_unit_offset(unit));
        if (moved) loop_peaks_wake(peaks, world);
        if (world->k >= peaks->until) return;
    }

    loop_range ranges[monitor->window_count];
    const int count = narrowest_ranges(monitor, world->k, ranges);
    const loop_search search = {ranges, count, widen_windows, monitor};
    peaks->rough = !system->between(system->self, world, row, &search);
}
