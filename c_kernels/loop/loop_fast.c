#include "loop_fast_burst.h"

#include "../plant/plant_topologies.h"

enum {
    SHORTEST = 8,        /* a shorter burst is not worth the packing */
    CACHED_CELLS = 1024, /* a network's burst has about so many, */
    LEAST_OF_MANY = 48,  /* but at least so many samples */
    MOST_NUMBERS = LOOP_NETWORK_NUMBERS / (SHORTEST + 1),
    MOST_REFUSALS = 4,
    ALIGNMENT = 4 * LOOP_MAX_LANES
};

int loop_fast_room(void) { return (int)sizeof(loop_scratch) + ALIGNMENT; }

int loop_most_lanes(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512dq")) return 16;
    if (__builtin_cpu_supports("avx2")) return 8;
#endif
    return 4;
}

static int64_t sooner(int64_t x, int64_t y) { return x < y ? x : y; }

static int goes_on(const loop_case *one)
{
    const loop *self = one->loop;
    return one->status == LOOP_OK && self->world.k < one->until &&
           loop_ring_room(&self->ring) >= self->rows_at_once;
}

static void step_ordinarily(loop_case *one, int64_t samples)
{
    one->status = loop_run(one->loop, sooner(one->loop->world.k + samples, one->until));
}

/* Whether a pulse-by-pulse limit might act at this square of the current. */
static int nears_its_limit(const loop_sampled *system, int unit, double square)
{
    if (!system->limits || system->limits[unit].current == 0) return 0;
    const double safe = plant_limit_safe_current(&system->limits[unit], 0);
    return !(square < safe * safe);
}

static int has_unseen_states(const loop_case *one)
{
    return one->system->ringing_end > PLANT_FILTER_STATES * loop_inverters(one);
}

/* Whether all inverters run, on one topology and under inputs that hold. */
static int runs_plainly(const loop_case *one)
{
    const loop_sampled *system = one->system;
    int plain = !one->loop->world.schedule.ramping && !system->circuit->poles.count &&
                !system->circuit->topologies->failed && !system->blocking.bridges;
    for (int unit = 0; unit < loop_inverters(one); unit++)
        plain &= system->units[unit].firmware.supervisor.mode == DVOC_MODE_RUNNING;
    return plain;
}

/* Whether the last sample has left nothing for the ordinary step to do. */
static int is_calm(const loop_case *one)
{
    const loop *self = one->loop;
    int calm = self->world.k > self->monitor.first && !self->peaks.rough;
    for (int unit = 0; unit < loop_inverters(one) && calm; unit++) {
        const loop_unit *own = &one->system->units[unit];
        const plant_vec i = filter_of(one->system->x, unit)->i;
        calm = !own->command && own->bridge.held.gates &&
               self->row[loop_unit_offset(unit) + SIGNAL_PULSE_LIMIT] == 0 &&
               !nears_its_limit(one->system, unit, vec_dot(i, i));
    }
    return calm;
}

/* For how many samples from now on nothing is due to happen. */
static int64_t uneventful_samples(const loop_case *one)
{
    const loop *self = one->loop;
    const loop_snapshots *shots = &one->system->snapshots;
    const int64_t k = self->world.k;
    int64_t end = sooner(one->until, k + (int64_t)((uint64_t)-k % LOOP_REFRESH));
    if (self->next_event < self->event_count)
        end = sooner(end, self->events[self->next_event].sample);
    const int64_t per_row = sooner(self->samples_per_row, LOOP_BURST);
    if (!per_row)
        end = sooner(end, self->row_sample);
    else if (self->ring.capacity)
        end = sooner(end, k + loop_ring_room(&self->ring) * per_row);
    if (shots->taken < shots->count) end = sooner(end, shots->first + shots->taken * shots->spacing);
    /* Such states are followed only while some window looks between the samples. */
    for (int n = 0; n < self->monitor.window_count && has_unseen_states(one); n++) {
        const loop_window *window = &self->monitor.windows[n];
        if (window->between && window->end > k)
            end = sooner(end, window->first > k ? window->first : window->end);
    }
    return sooner(end - k, LOOP_BURST);
}

/* Take ordinary steps until a burst can begin. Returns its longest length, or 0 at the end. */
static int64_t step_to_a_burst(loop_case *one)
{
    if (!goes_on(one)) return 0;
    if (!one->system || loop_inverters(one) > LOOP_MAX_INVERTERS ||
        loop_fast_network_numbers(one) > MOST_NUMBERS)
        one->status = loop_run(one->loop, one->until);
    while (goes_on(one)) {
        if (!runs_plainly(one)) {
            step_ordinarily(one, LOOP_BURST);
        } else if (!is_calm(one)) {
            step_ordinarily(one, SHORTEST);
        } else {
            const int64_t samples = uneventful_samples(one);
            if (samples >= SHORTEST) return samples;
            step_ordinarily(one, samples > 0 ? samples + 1 : 1);
        }
    }
    return 0;
}

/* Whether loop_fast_single.c has the plant that now holds, and all that is wanted of it. */
static int is_single(const loop_case *one)
{
    const loop_sampled *system = one->system;
    if (!system->circuit->single || !plant_grid_clean(&one->loop->world.grid) ||
        system->units->sensors || has_unseen_states(one))
        return 0;
    return !system->probe_count || !(loop_fast_wanted(one->loop, LOOP_BURST) >> SIGNAL_V_MAG);
}

/* Whether a burst came near a limit, or had a rough sample that a window must search. */
static int needs_the_ordinary_step(loop_burst burst, const loop_member *member, int between)
{
    const loop_scratch *scratch = burst.scratch;
    const loop_sampled *system = member->one->system;
    for (int unit = 0; unit < loop_inverters(member->one); unit++) {
        const int lane = member->lanes[unit];
        const plant_vec last = loop_logged(&scratch->log, burst.count * burst.width + lane).i;
        if (nears_its_limit(system, unit, scratch->at_samples.high[0][lane]) ||
            nears_its_limit(system, unit, vec_dot(last, last)) ||
            (between && !(scratch->motion[lane] < LOOP_SMOOTH * LOOP_SMOOTH)))
            return 1;
    }
    return between && has_unseen_states(member->one) && loop_fast_network_rings(burst, member);
}

/* One refusal is often followed by more, so the ordinary step goes on for longer each time. */
static void refuse_burst(loop_case *one, int count)
{
    step_ordinarily(one, count << one->refusals);
    one->refusals = (int)sooner(one->refusals + 1, MOST_REFUSALS);
}

static void keep_burst(loop_burst burst, const loop_member *member, uint64_t shown, int between)
{
    loop *self = member->one->loop;
    loop_column columns[self->world.columns];
    loop_fast_show_case(burst, member, shown, columns);
    loop_observe(self, (loop_block){.columns = columns, .count = burst.count});
    if (between) loop_fast_widen_halfway(burst, member);
    if (burst.scratch->vectors->single)
        loop_fast_keep_single(burst, member);
    else
        loop_fast_keep_network(burst, member, between);
    self->world.k += burst.count;
    member->one->refusals = 0;
}

static inline void run_burst(loop_burst burst)
{
    const loop_member *const first = burst.scratch->members, *const end = first + burst.members;
    if (!(burst.scratch->vectors->single ? loop_fast_step_singles(burst)
                                         : loop_fast_step_networks(burst))) {
        for (const loop_member *member = first; member < end; member++)
            step_ordinarily(member->one, burst.count);
        return;
    }
    int squared = burst.members > 1, surveyed = 0;
    for (const loop_member *member = first; member < end; member++) {
        squared |= member->one->system->limits != NULL;
        surveyed |= loop_fast_looks_between(member->one->loop, burst.count);
    }
    if (squared) loop_fast_square_sizes(burst);
    if (surveyed) loop_fast_survey(burst);
    const uint64_t shown = loop_fast_show_log(burst, squared);

    for (const loop_member *member = first; member < end; member++) {
        const int between = surveyed && loop_fast_looks_between(member->one->loop, burst.count);
        if (needs_the_ordinary_step(burst, member, between))
            refuse_burst(member->one, burst.count);
        else
            keep_burst(burst, member, shown, between);
    }
    loop_fast_unpack(burst);
}

/* With a constant width, the compiler makes the loops over the lanes quicker. */
PLANT_HOT static void run_by_width(loop_scratch *scratch, int members, int width, int count)
{
    if (width == 1)
        run_burst((loop_burst){scratch, 1, 1, count});
    else if (width == 8)
        run_burst((loop_burst){scratch, members, 8, count});
    else if (width == 16)
        run_burst((loop_burst){scratch, members, 16, count});
    else
        run_burst((loop_burst){scratch, members, width, count});
}

/* The first case that can take a burst does, with all that can share its vector. */
static int run_next_burst(loop_scratch *scratch, loop_case *cases, int count, loop_lanes wide)
{
    int members = 0, inverters = 0, numbers = 0, single = 0;
    int64_t samples = LOOP_BURST;
    for (loop_case *one = cases; one < cases + count && inverters < wide.lanes; one++) {
        if (members && (!one->system || one->groups[0] != scratch->members->one->groups[0] ||
                        inverters + loop_inverters(one) > wide.lanes ||
                        numbers + loop_fast_network_numbers(one) > MOST_NUMBERS))
            continue;
        const int64_t uneventful = step_to_a_burst(one);
        if (!uneventful || (members && is_single(one) != single)) continue;
        if (!members) single = is_single(one);
        scratch->members[members++].one = one;
        inverters += loop_inverters(one);
        numbers += loop_fast_network_numbers(one);
        samples = sooner(samples, uneventful);
    }
    if (!members) return 0;
    if (!single) {
        const int cached = CACHED_CELLS / inverters;
        samples = sooner(samples, cached > LEAST_OF_MANY ? cached : LEAST_OF_MANY);
        samples = sooner(samples, LOOP_NETWORK_NUMBERS / numbers - 1);
    }
    run_by_width(scratch, members, loop_fast_arrange(scratch, members, wide, single), (int)samples);
    return 1;
}

void loop_fast_run(char *room, loop_case *cases, int count, loop_lanes wide)
{
    loop_scratch *scratch = (loop_scratch *)(room + -(uintptr_t)room % ALIGNMENT);
    for (int n = 0; n < LOOP_MAX_INVERTERS; n++) scratch->vectors[n].kernel.lanes = 0;
    while (run_next_burst(scratch, cases, count, wide)) {}
}
