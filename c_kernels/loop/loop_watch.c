#include "loop_watch.h"

#include "../firmware/dvoc_supervisor.h"
#include "../plant/plant_math.h"
#include "loop_record.h"

void loop_window_widen(loop_window *window, int64_t k, double x)
{
    if (x < window->low) {
        window->low = x;
        window->low_at = k;
    }
    if (x > window->high) {
        window->high = x;
        window->high_at = k;
    }
}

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
    for (int64_t at = first; at < end; at++) {
        const double x = column[(at - k) * block.step];
        if (window->kept) window->kept[at - window->first] = x;
        if (__builtin_expect(x >= window->low && x <= window->high, 1)) continue;
        window->missing += x != x;
        loop_window_widen(window, at, x);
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

enum { AGAINST_NOTHING, AGAINST_SOURCE, AGAINST_FIRST_UNIT };

/* In an island the inverters hold on to each other: the first one that runs is the reference. */
static int reference_of(const loop_watch *watch, const loop_world *world, int unit)
{
    if (!watch->units[unit].gates.on) return AGAINST_NOTHING;
    if (!world->islanded) return AGAINST_SOURCE;
    for (int other = 0; other < unit; other++)
        if (watch->units[other].held_against != AGAINST_NOTHING) return AGAINST_FIRST_UNIT + other;
    return AGAINST_FIRST_UNIT + unit;
}

/* A dead source holds nothing, so the turns that pass meanwhile count only if it comes back. */
static void watch_slips(loop_watch *watch, const loop_world *world, int unit, int64_t k,
                        double lead)
{
    loop_unit_watch *self = &watch->units[unit];
    const int against = reference_of(watch, world, unit);
    const double reference = against >= AGAINST_FIRST_UNIT
                                 ? watch->units[against - AGAINST_FIRST_UNIT].slips.angle
                                 : lead;
    if (against != self->held_against || against == AGAINST_FIRST_UNIT + unit || k < 0) {
        loop_slips_anchor(&self->slips, &self->meter, self->i_max, reference);
    } else if (against != AGAINST_NOTHING) {
        loop_slips_follow(&self->slips, &self->meter, self->i_max, reference);
        if (world->islanded || world->schedule.now[LOOP_GRID_VOLTAGE].value > 0)
            loop_slips_count(&self->slips, &self->meter, self->i_max, k);
    }
    self->held_against = against;
}

__attribute__((noinline)) static void watch_cycle(loop_watch *watch, const loop_world *world,
                                                  int unit, const double *own, double lead,
                                                  const loop_cycle *cycle)
{
    loop_unit_watch *self = &watch->units[unit];
    const int64_t k = (int64_t)cycle->sample;
    self->cycles[self->cycle_count++ % self->cycle_capacity] = *cycle;
    watch_slips(watch, world, unit, k, lead);
    if (!watch->of_a_model)
        loop_claims_compare(&self->claims, &self->meter, world->nominal_hz, k, own, self->i_max);
}

void loop_watch_terminals(loop_watch *watch, const loop_world *world, int unit, const double *own,
                          double lead)
{
    loop_cycle cycle;
    loop_claims_take(&watch->units[unit].claims, own);
    if (loop_meter_take(&watch->units[unit].meter, own, &cycle))
        watch_cycle(watch, world, unit, own, lead, &cycle);
}

__attribute__((noinline)) static void start_watching(loop_watch *watch, const loop_world *world,
                                                     int unit, const double *own)
{
    loop_meter_start(&watch->units[unit].meter, world, own);
    watch_slips(watch, world, unit, world->k, world->grid.lead);
}

void loop_watch_sample(loop_watch *watch, const loop_world *world, double *row)
{
    for (int unit = 0; unit < watch->unit_count; unit++) {
        loop_unit_watch *self = &watch->units[unit];
        double *own = row + loop_unit_offset(unit);
        own[SIGNAL_STATE] = loop_gates_watch(&self->gates, world->k, own[SIGNAL_GATES] != 0,
                                             (uint32_t)own[SIGNAL_STATE], own[SIGNAL_FAULT] != 0);
        if (world->k >= 0 && own[SIGNAL_STATE] != self->mode)
            note_change(watch, world->k, unit, own);

        if (world->k == watch->first) start_watching(watch, world, unit, own);
        if (world->k == self->meter.next)
            loop_watch_terminals(watch, world, unit, own, world->grid.lead);
        if (watch->of_a_model) continue;
        own[SIGNAL_FREQUENCY_HZ] = world->nominal_hz * self->meter.omega;
        own[SIGNAL_DELTA_RAD] = self->meter.delta;
    }
}
