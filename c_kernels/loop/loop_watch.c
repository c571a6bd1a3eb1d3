#include "loop_watch.h"

#include "../firmware/dvoc_supervisor.h"
#include "../plant/plant_math.h"
#include "loop_record.h"

static void watch_window(loop_window *window, int64_t k, loop_block block)
{
    const int64_t first = window->first > k ? window->first : k;
    const int64_t end = window->end < k + block.count ? window->end : k + block.count;
    const double *column = block.of + window->column * block.pitch;
    if (first >= end) return;

    window->seen += end - first;
    if (block.count > 1 && !window->kept) {
        /* Such a block has no NaN, and seldom a new extreme. */
        double low = window->low, high = window->high;
        loop_widen(column + (first - k) * block.step, (int)(end - first), block.step, &low, &high);
        if (low == window->low && high == window->high) return;
    }
    loop_window now = *window;
    for (int64_t at = first; at < end; at++) {
        const double x = column[(at - k) * block.step];
        if (now.kept) now.kept[at - now.first] = x;
        if (__builtin_expect(x >= now.low && x <= now.high, 1)) continue;
        window->missing += x != x;
        if (x < now.low) {
            window->low = now.low = x;
            window->low_at = at;
        }
        if (x > now.high) {
            window->high = now.high = x;
            window->high_at = at;
        }
    }
}

void loop_watch_windows(loop_watch *watch, int64_t k, loop_block block)
{
    for (int n = 0; n < watch->window_count; n++) watch_window(&watch->windows[n], k, block);
}

static void note_change(loop_watch *watch, int64_t k, int unit, const double *own)
{
    watch->units[unit].mode = own[SIGNAL_STATE];
    watch->units[unit].trips += own[SIGNAL_STATE] == DVOC_MODE_TRIPPED;
    if (watch->change_count < LOOP_MAX_CHANGES)
        watch->changes[watch->change_count++] =
            (loop_change){k, unit, (uint32_t)own[SIGNAL_STATE], (uint32_t)own[SIGNAL_FAULT]};
}

/* In an island the inverters hold on to each other: the first one that runs is the reference. */
static double island_angle(const loop_watch *watch, const double *row)
{
    int unit = 0;
    while (unit + 1 < watch->unit_count && watch->units[unit].mode != DVOC_MODE_RUNNING) unit++;
    return row[loop_unit_offset(unit) + SIGNAL_DELTA_RAD];
}

/* A pole slips when the load angle passes half a turn. A jump of the reference is no slip, and
 * neither is a drift while the inverter is off or there is no grid voltage to hold on to.
 */
static void watch_load_angle(loop_unit_watch *unit, const loop_world *world, double angle,
                             int jumped)
{
    if (fabs(angle - unit->pole) <= PLANT_PI) return;
    const int held = world->islanded || world->schedule.now[LOOP_GRID_VOLTAGE].value > 0.05;
    unit->pole = 2 * PLANT_PI * rint(angle / (2 * PLANT_PI));
    if (unit->mode == DVOC_MODE_RUNNING && held && !jumped && unit->slips++ == 0)
        unit->first_slip = world->k;
}

void loop_watch_sample(loop_watch *watch, const loop_world *world, const double *row)
{
    if (world->k < 0) return;

    int jumped = world->schedule.jumped || world->k == 0;
    for (int unit = 0; unit < watch->unit_count; unit++) {
        const double *own = row + loop_unit_offset(unit);
        if (own[SIGNAL_STATE] == watch->units[unit].mode) continue;
        note_change(watch, world->k, unit, own);
        jumped |= world->islanded;
    }
    const double reference = world->islanded ? island_angle(watch, row) : world->grid.lead;
    for (int unit = 0; unit < watch->unit_count; unit++)
        watch_load_angle(&watch->units[unit], world,
                         row[loop_unit_offset(unit) + SIGNAL_DELTA_RAD] - reference, jumped);
}
