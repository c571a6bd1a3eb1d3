#include "loop_watch.h"

#include "../firmware/dvoc_supervisor.h"
#include "../plant/plant_math.h"

static void watch_window(loop_window *window, int64_t k, const loop_row *row)
{
    if (k < window->first || k >= window->end) return;
    const double x = row->of[window->signal];
    window->seen += x == x;
    if (x < window->low) {
        window->low = x;
        window->low_at = k;
    }
    if (x > window->high) {
        window->high = x;
        window->high_at = k;
    }
}

static void note_change(loop_watch *watch, loop_change change)
{
    watch->mode = change.mode;
    if (watch->change_count < LOOP_MAX_CHANGES) watch->changes[watch->change_count++] = change;
    if (change.mode == DVOC_MODE_TRIPPED && watch->trips++ == 0) watch->first_trip = change;
}

/* A pole slips when the load angle passes half a turn. A jump of the grid's own angle is no slip,
 * and neither is a drift while the inverter is off or there is no grid voltage to hold on to.
 */
static void watch_load_angle(loop_watch *watch, const loop_world *world, const loop_view *view)
{
    const double angle = view->delta - world->grid.lead;
    if (fabs(angle - watch->pole) <= PLANT_PI) return;

    const loop_schedule *schedule = &world->schedule;
    watch->pole = 2 * PLANT_PI * rint(angle / (2 * PLANT_PI));
    if (view->mode == DVOC_MODE_RUNNING && schedule->now[LOOP_GRID_VOLTAGE].value > 0.05 &&
        !schedule->jumped && watch->slips++ == 0)
        watch->first_slip = world->k;
}

void loop_watch_sample(loop_watch *watch, const loop_world *world, const loop_view *view,
                       const loop_row *row)
{
    for (int n = 0; n < watch->window_count; n++) watch_window(&watch->windows[n], world->k, row);
    if (view->mode != watch->mode)
        note_change(watch, (loop_change){world->k, view->mode, view->fault});
    watch_load_angle(watch, world, view);
}
