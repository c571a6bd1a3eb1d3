/* The inverters of a burst, into the lanes of vectors and out of them again. */
#include <stddef.h>

#include "loop_fast_burst.h"

enum {
    SETTINGS_WORDS = sizeof(dvoc_settings) / 4,
    STATE_WORDS = sizeof(dvoc_state) / 4,
    FIRMWARE_WORD = offsetof(loop_fast_law, firmware) / 4,
    JUDGED_WORD = offsetof(loop_fast_law, judged) / 4,
    SPARE_WORD = offsetof(loop_fast_law, spare) / 4
};

static void add_vector(loop_scratch *scratch, int first, int used, loop_lanes wide, int single)
{
    loop_vector *vector = &scratch->vectors[scratch->vector_count++];
    const loop_lanes kernel = used > 1 ? wide : loop_fast_lanes();
    if (vector->kernel.lanes != kernel.lanes || vector->single != single)
        *vector = (loop_vector){.kernel = kernel, .single = single};
    vector->first = first;
    vector->used = used;
}

int loop_fast_arrange(loop_scratch *scratch, int members, loop_lanes wide, int single)
{
    struct { loop_member *member; int unit, group; } left[LOOP_MAX_INVERTERS];
    int count = 0, width = 0;
    for (loop_member *member = scratch->members; member < scratch->members + members; member++)
        for (int unit = 0; unit < loop_inverters(member->one); unit++, count++) {
            left[count].member = member;
            left[count].unit = unit;
            left[count].group = member->one->groups[unit];
        }

    scratch->vector_count = 0;
    while (count) {
        const int group = left[0].group, first = width, waiting = count;
        count = 0;
        for (int n = 0; n < waiting; n++) {
            if (left[n].group != group || width - first == wide.lanes) {
                left[count++] = left[n];
                continue;
            }
            left[n].member->lanes[left[n].unit] = width;
            scratch->lanes[width++] = (loop_lane){left[n].member->one, left[n].unit};
        }
        add_vector(scratch, first, width - first, wide, single);
    }
    /* Single filters are logged by whole vectors. */
    while (single && width < scratch->vectors->kernel.lanes)
        scratch->lanes[width++] = scratch->lanes[0];
    return width;
}

static loop_lane lane_at(const loop_scratch *scratch, const loop_vector *vector, int place)
{
    return scratch->lanes[vector->first + (place < vector->used ? place : 0)];
}

int loop_fast_pack(loop_scratch *scratch, int number, int place)
{
    loop_vector *vector = &scratch->vectors[number];
    const loop_lane lane = lane_at(scratch, vector, place);
    const loop_unit *unit = loop_unit_in(lane);
    const int lanes = vector->kernel.lanes, same = vector->held[place] == unit;
    const int up_to_date = same && vector->held_at[place] == lane.one->loop->world.k;
    uint32_t *law = scratch->laws[number] + place;
    vector->held[place] = unit;
    vector->held_at[place] = 0; /* no burst begins there */
    law[SPARE_WORD * lanes] = place >= vector->used;
    if (up_to_date) return 0;

    if (!same) loop_copy_spaced(law, lanes, &unit->settings, 1, SETTINGS_WORDS, 4);
    loop_copy_spaced(law + FIRMWARE_WORD * lanes, lanes, &unit->firmware, 1, STATE_WORDS, 4);
    law[JUDGED_WORD * lanes] = unit->firmware.stages.samples;
    return 1;
}

void loop_fast_unpack(loop_burst burst)
{
    loop_scratch *scratch = burst.scratch;
    for (int number = 0; number < scratch->vector_count; number++) {
        loop_vector *vector = &scratch->vectors[number];
        const int lanes = vector->kernel.lanes;
        for (int place = 0; place < lanes; place++) {
            const loop_lane lane = lane_at(scratch, vector, place);
            if (lane.one->refusals) continue;
            vector->held_at[place] = lane.one->loop->world.k;
            if (place >= vector->used) continue;

            loop_unit *unit = loop_unit_in(lane);
            const uint32_t *firmware = scratch->laws[number] + FIRMWARE_WORD * lanes + place;
            const int last = (burst.count - 1) * burst.width + vector->first + place;
            loop_copy_spaced(&unit->firmware, 1, firmware, lanes, STATE_WORDS, 4);
            for (int leg = 0; leg < 3; leg++)
                unit->bridge.held.duty[leg] = scratch->log.duty[leg][last];
            if (unit->bridge.period > 1) unit->bridge.second_half ^= burst.count & 1;
        }
    }
}
