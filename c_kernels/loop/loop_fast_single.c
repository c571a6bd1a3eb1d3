/* The special plant of a burst: one filter on a plain line and a clean source, with ideal sensors.
 *
 * Its step is so short that it has a place in the vector, beside its law.
 */
#include "loop_fast_burst.h"

static loop_fast_plant plant_of(const loop_case *one)
{
    const loop_world *world = &one->loop->world;
    const plant_grid *grid = &world->grid;
    const plant_ramp *inputs = world->schedule.now;
    loop_fast_plant plant = {.axis = grid->axis,
                             .drift = grid->drift,
                             .lead = grid->lead,
                             .rows = plant_circuit_single(one->system->circuit, grid),
                             .turn = grid->turn,
                             .s_ref = {inputs[LOOP_P_REF].value, inputs[LOOP_Q_REF].value},
                             .drift_step = grid->drift_step,
                             .vdc = inputs[LOOP_VDC].value};
    memcpy(plant.x, one->system->x, sizeof plant.x);
    memcpy(plant.held, one->system->units->bridge.held.duty, sizeof plant.held);
    return plant;
}

/* The lanes of one of the two plants. */
static int half_of(int lanes) { return (lanes + 1) / 2; }

static double *plant_lane(loop_burst burst, int lane)
{
    const int half = half_of(burst.width);
    return burst.scratch->plants + lane / half * half * LOOP_PLANT_NUMBERS + lane % half;
}

int loop_fast_step_singles(loop_burst burst)
{
    loop_scratch *scratch = burst.scratch;
    const int half = half_of(burst.width);
    for (int lane = 0; lane < burst.width; lane++) {
        if (!loop_fast_pack(scratch, 0, lane)) continue;
        const loop_fast_plant plant = plant_of(scratch->lanes[lane].one);
        loop_copy_spaced(plant_lane(burst, lane), half, &plant, 1, LOOP_PLANT_NUMBERS, 8);
    }
    const loop_lanes kernel = scratch->vectors->kernel;
    if (!kernel.step_singles(scratch->laws[0], scratch->plants, &scratch->log, burst.count))
        return 0;
    for (int lane = 0; lane < burst.width; lane++)
        for (int k = 0; k < PLANT_FILTER_STATES; k++)
            scratch->log.x[k][burst.count * burst.width + lane] = plant_lane(burst, lane)[k * half];
    return 1;
}

void loop_fast_keep_single(loop_burst burst, const loop_member *member)
{
    const loop_sampled *system = member->one->system;
    plant_grid *grid = &member->one->loop->world.grid;
    loop_fast_plant plant;
    loop_copy_spaced(&plant, 1, plant_lane(burst, member->lanes[0]), half_of(burst.width),
                     LOOP_PLANT_NUMBERS, 8);
    memcpy(system->x, plant.x, sizeof plant.x);
    plant_circuit_complete_single(system->circuit, system->x);
    grid->axis = plant.axis;
    grid->drift = plant.drift;
    grid->lead = plant.lead;
}
