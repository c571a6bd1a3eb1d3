#include "loop_monitor.h"

#include "../firmware/dvoc_supervisor.h"
#include "../plant/plant_math.h"
#include "loop_record.h"

int loop_window_is_open(const loop_window *window, int64_t k, int count)
{
    return window->first < k + count && window->end > k;
}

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

static void monitor_window(loop_window *window, int64_t k, loop_block block)
{
    const int64_t first = window->first > k ? window->first : k;
    const int64_t end = window->end < k + block.count ? window->end : k + block.count;
    const loop_column column = loop_block_column(block, window->column);
    if (first >= end) return;

    window->seen += end - first;
    if (block.count > 1 && !window->kept) {
        /* Such a block has no NaN, and seldom a new extreme. */
        double low = window->low, high = window->high;
        loop_widen(column, (int)(first - k), (int)(end - first), &low, &high);
        if (low == window->low && high == window->high) return;
    }
    for (int64_t at = first; at < end; at++) {
        const double x = column.of[(at - k) * column.step];
        if (window->kept) window->kept[at - window->first] = x;
        if (__builtin_expect(x >= window->low && x <= window->high, 1)) continue;
        window->missing += x != x;
        loop_window_widen(window, at, x);
    }
}

void loop_monitor_windows(loop_monitor *monitor, int64_t k, loop_block block)
{
    for (int n = 0; n < monitor->window_count; n++) monitor_window(&monitor->windows[n], k, block);
}

static void note_change(loop_monitor *monitor, int64_t k, int unit, const double *own)
{
    monitor->units[unit].mode = own[SIGNAL_STATE];
    if (monitor->change_count < monitor->change_capacity)
        monitor->changes[monitor->change_count++] =
            (loop_change){k, unit, (uint32_t)own[SIGNAL_STATE], (uint32_t)own[SIGNAL_FAULT]};
}

enum { AGAINST_NOTHING, AGAINST_SOURCE, AGAINST_FIRST_UNIT };

/* In an island the first generator is the reference, and else the first inverter that runs. The
 * generators are numbered after the inverters.
 */
static int reference_of(const loop_monitor *monitor, const loop_world *world, int unit, int witness)
{
    if (!world->islands[unit]) return AGAINST_SOURCE;
    for (int n = monitor->unit_count; n < monitor->unit_count + world->generator_count; n++)
        if (world->islands[n] == world->islands[unit]) return AGAINST_FIRST_UNIT + n;
    for (int other = 0; other < unit; other++)
        if (world->islands[other] == world->islands[unit] &&
            monitor->units[other].held_against[witness] != AGAINST_NOTHING)
            return AGAINST_FIRST_UNIT + other;
    return AGAINST_FIRST_UNIT + unit;
}

static double reference_angle(const loop_monitor *monitor, const loop_world *world, int number,
                              int witness)
{
    if (number < monitor->unit_count) return monitor->units[number].slips[witness].angle;
    const loop_generator *generator = &world->generators[number - monitor->unit_count];
    return atan2(generator->emf->im, generator->emf->re) - generator->shift -
           plant_grid_nominal_angle(&world->grid, world->k);
}

/* A dead source holds nothing, so the turns that pass meanwhile count only if it comes back. */
static void follow_witness(loop_monitor *monitor, const loop_world *world, int unit, int witness,
                           int64_t k, double angle, double lead)
{
    loop_unit_monitor *self = &monitor->units[unit];
    loop_slips *slips = &self->slips[witness];
    const int before = self->held_against[witness];
    const int against = self->gates.on && angle == angle
                            ? reference_of(monitor, world, unit, witness)
                            : AGAINST_NOTHING;
    const int island = world->islands[unit], moved = island != self->islands[witness];
    self->held_against[witness] = against;
    self->islands[witness] = island;
    if (against == AGAINST_NOTHING) return;

    const double reference =
        against >= AGAINST_FIRST_UNIT
            ? reference_angle(monitor, world, against - AGAINST_FIRST_UNIT, witness)
            : lead;
    /* A breaker that closes throws U about, so the load angle is that from just before. */
    const int joins = moved && against != before && before >= AGAINST_FIRST_UNIT;
    if (joins) loop_slips_anchor(slips, slips->angle, reference);
    if ((against != before && !joins) || against == AGAINST_FIRST_UNIT + unit || k < 0) {
        loop_slips_anchor(slips, angle, reference);
        return;
    }
    loop_slips_follow(slips, angle, reference);
    if (island || world->schedule.now[LOOP_GRID_VOLTAGE].value > 0)
        loop_slips_count(slips, loop_near_limit(loop_meter_current(&self->meter), self->i_max), k);
}

static void monitor_slips(loop_monitor *monitor, const loop_world *world, int unit, int64_t k,
                          const double *own, double lead)
{
    loop_unit_monitor *self = &monitor->units[unit];
    const double reported = own[monitor->of_a_model ? SIGNAL_DELTA_RAD : SIGNAL_REPORTED_DELTA_RAD];
    const double behind = loop_slips_angle(&self->meter, self->i_max);
    follow_witness(monitor, world, unit, LOOP_TERMINALS, k, behind - self->shift, lead);
    follow_witness(monitor, world, unit, LOOP_REPORT, k, reported - self->shift, lead);

    /* In an island or a sag, the load angle is known. When that ends, the arc sees it as a jump. */
    const double voltage = world->schedule.now[LOOP_GRID_VOLTAGE].value;
    const double source = world->islands[unit]         ? self->meter.delta
                          : voltage < LOOP_ARC_VOLTAGE ? behind
                                                       : lead + self->shift;
    const int limited = k >= 0 && self->held_against[LOOP_TERMINALS] == AGAINST_SOURCE &&
                        loop_near_limit(loop_meter_current(&self->meter), self->i_max);
    loop_arc_follow(&self->arc, &self->meter, limited, voltage, source, k);
}

__attribute__((noinline)) static void monitor_cycle(loop_monitor *monitor, const loop_world *world,
                                                  int unit, const double *own, double lead,
                                                  loop_cycle *cycle)
{
    loop_unit_monitor *self = &monitor->units[unit];
    const int64_t k = (int64_t)floor(cycle->sample) + 1;
    cycle->gates = !self->was_off;
    self->was_off = 0;
    self->cycles[self->cycle_count++ % self->cycle_capacity] = *cycle;
    monitor_slips(monitor, world, unit, k, own, lead);
    if (!monitor->of_a_model)
        loop_claims_compare(&self->claims, &self->meter, world->nominal_hz, k, own, self->i_max);
}

void loop_monitor_terminals(loop_monitor *monitor, const loop_world *world, int unit,
                            const double *own, double lead)
{
    loop_unit_monitor *self = &monitor->units[unit];
    loop_cycle cycle;
    if (self->meter.point.sample < self->meter.next) loop_claims_take(&self->claims, own);
    if (self->gates.on) loop_overload_check(&self->overload, self->meter.next, &own[SIGNAL_I_A]);
    if (loop_meter_take(&self->meter, own, &cycle))
        monitor_cycle(monitor, world, unit, own, lead, &cycle);
}

__attribute__((noinline)) static void start_monitoring(loop_monitor *monitor,
                                                       const loop_world *world,
                                                       int unit, const double *own)
{
    loop_meter_start(&monitor->units[unit].meter, world, own, monitor->units[unit].shift);
    monitor_slips(monitor, world, unit, world->k, own, world->grid.lead);
}

void loop_monitor_sample(loop_monitor *monitor, const loop_world *world, double *row)
{
    for (int unit = 0; unit < monitor->unit_count; unit++) {
        loop_unit_monitor *self = &monitor->units[unit];
        double *own = row + loop_unit_offset(unit);
        /* Behind an open contactor, an inverter that switches is still on its way to the bus. */
        const int on = own[SIGNAL_GATES] != 0;
        const int apart = on && world->parted && world->parted >> unit & 1;
        uint32_t mode = (uint32_t)own[SIGNAL_STATE];
        if (apart && mode == DVOC_MODE_SYNCHRONISING) mode = DVOC_MODE_RUNNING;
        mode = loop_gates_check(&self->gates, world->k, on, own[SIGNAL_E_MAG], mode,
                                own[SIGNAL_FAULT] != 0);
        own[SIGNAL_STATE] = apart ? DVOC_MODE_SYNCHRONISING : mode;
        self->was_off |= !self->gates.on;
        if (world->k >= 0 && own[SIGNAL_STATE] != self->mode)
            note_change(monitor, world->k, unit, own);
        if (world->k < 0 && own[SIGNAL_STATE] == DVOC_MODE_TRIPPED && !self->run_in_trip.mode)
            self->run_in_trip =
                (loop_change){world->k, unit, DVOC_MODE_TRIPPED, (uint32_t)own[SIGNAL_FAULT]};

        if (world->k == monitor->first) start_monitoring(monitor, world, unit, own);
        if (world->k == self->meter.next)
            loop_monitor_terminals(monitor, world, unit, own, world->grid.lead);
        if (monitor->of_a_model) continue;
        own[SIGNAL_FREQUENCY_HZ] = world->nominal_hz * self->meter.omega;
        own[SIGNAL_DELTA_RAD] = self->meter.delta;
    }
}
