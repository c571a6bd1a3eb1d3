#include "loop_switchgear.h"

#include "../plant/plant_math.h"
#include "../plant/plant_topologies.h"

void loop_switchgear_enter(loop_sampled *self, loop_world *world, int number)
{
    const plant_cubic source = plant_grid_voltage(&world->grid, world->k);
    self->circuit = plant_topologies_find(self->circuit, number, 0);
    plant_circuit_enter(self->circuit, self->x, &source);
    self->blocking.bridges = 0;
    world->islands = self->circuit->islands;
}

static int is_closed(const loop_sampled *self, const loop_switch *one)
{
    return (self->units[one->unit].contacts & one->bit) != 0;
}

static loop_side_reading read_side(const loop_switch *one, const loop_world *world, int side)
{
    return loop_synchroscope_read(&one->scope, side, 2 * PLANT_PI * world->grid.cycles);
}

static int is_within(const double band[2], double x) { return band[0] <= x && x <= band[1]; }

static void look_across(const loop_sampled *self, const loop_world *world, loop_switch *one)
{
    if (one->way < 0 || is_closed(self, one)) return;
    const plant_circuit *circuit = self->circuit;
    const plant_cubic source = plant_grid_voltage(&world->grid, world->k);
    double given[circuit->columns + 2], phases[3];
    plant_vec sides[LOOP_SIDES];
    plant_circuit_given(circuit, self->x, &source, given);
    for (int side = 0; side < LOOP_SIDES; side++) {
        plant_circuit_probe(circuit, &circuit->probes, one->probes[side], given, phases);
        sides[side] = vec_of_phases(phases);
    }
    loop_synchroscope_take(&one->scope, world->k, sides);
    if (one->bit != DVOC_SWITCH_BREAKER || one->scope.count % one->scope.cycle) return;
    const loop_side_reading beyond = read_side(one, world, LOOP_FAR);
    if (!is_within(one->voltage_band, vec_abs(beyond.voltage)) ||
        !is_within(one->omega_offset_band, beyond.omega_offset))
        one->barred_at = world->k;
}

static void note_operation(loop_sampled *self, const loop_world *world, const loop_switch *one,
                           int by_controller)
{
    loop_switchgear *gear = self->switchgear;
    if (gear->operation_count == gear->operation_capacity) return;
    loop_operation *noted = &gear->operations[gear->operation_count++];
    *noted = (loop_operation){
        .sample = world->k,
        .barred_at = one->barred_at,
        .number = (int)(one - gear->switches),
        .closed = is_closed(self, one),
        .by_controller = by_controller,
        .gates = self->units[one->unit].gates,
        .link_vdc = by_controller ? self->patterns[one->unit].vdc : 0,
        .source_vdc = loop_devices_source(&self->devices, world, one->unit)};
    for (int side = 0; side < LOOP_SIDES && noted->closed && one->way >= 0; side++)
        noted->sides[side] = read_side(one, world, side);
}

__attribute__((noinline)) static void operate(loop_sampled *self, loop_world *world,
                                              loop_switch *one, int by_controller)
{
    self->units[one->unit].contacts ^= one->bit;
    one->moving = 0;
    note_operation(self, world, one, by_controller);
    if (one->way >= 0) loop_switchgear_enter(self, world, self->circuit->operated[one->way]);
}

void loop_switchgear_act(loop_sampled *self, loop_world *world, const loop_event *event)
{
    loop_switch *one = &self->switchgear->switches[event->target];
    const int closed = is_closed(self, one), fails = event->action == LOOP_SWITCH_FAULT;
    if (fails) one->fault = (int)event->value, one->fault_since = world->k;
    if (fails && one->fault == LOOP_SWITCH_SOUND) return;
    one->wanted = one->fault == LOOP_SWITCH_WELDED || (fails ? closed : event->value != 0);
    one->moving = 0;
    look_across(self, world, one);
    if (one->wanted != closed) operate(self, world, one, 0);
}

/* The controller gave its coils in the sample before this one. A fault may have come since. */
static void follow_coil(const loop_sampled *self, loop_switch *one, int64_t k)
{
    const int latches = one->bit == DVOC_SWITCH_BREAKER, closed = is_closed(self, one);
    const int coil = one->commanded ? (self->units[one->unit].close & one->bit) != 0 : !latches;
    if (one->fault == LOOP_SWITCH_SOUND && (!latches || coil != one->coil)) one->wanted = coil;
    if (one->fault == LOOP_SWITCH_DEAD && !latches) one->wanted = 0;
    one->coil = coil;
    if (!one->moving) one->due = k - (one->fault_since != k) + one->time[!closed];
    one->moving = one->wanted != closed || (one->moving && latches);
}

static void watch_feeding(const loop_unit *unit, loop_unfed *unfed, int64_t k)
{
    const int is_unfed = unit->gates && !(unit->contacts & DVOC_SWITCH_DC);
    unfed->samples = is_unfed ? unfed->samples + 1 : 0;
    if (is_unfed && !unfed->found && (!unfed->was_on || unfed->samples > unfed->grace)) {
        unfed->found = 1;
        unfed->first = k - 1;
    }
    unfed->was_on = unit->gates;
}

int loop_switchgear_move(void *context, loop_world *world, double *row)
{
    loop_sampled *self = context;
    loop_switchgear *gear = self->switchgear;
    int moved = 0;
    world->parted = 0;
    for (loop_switch *one = gear->switches; one < gear->switches + gear->switch_count; one++) {
        if (one->bit == DVOC_SWITCH_DC)
            watch_feeding(&self->units[one->unit], &gear->unfed[one->unit], world->k);
        look_across(self, world, one);
        follow_coil(self, one, world->k);
        if (one->moving && world->k >= one->due) {
            operate(self, world, one, one->commanded && one->fault == LOOP_SWITCH_SOUND);
            moved = 1;
        }
        if (one->bit == DVOC_SWITCH_AC && one->way >= 0 && !is_closed(self, one))
            world->parted |= (uint64_t)1 << one->unit;
    }
    for (int n = 0; n < gear->position_count; n++) {
        const loop_position shown = gear->positions[n];
        row[shown.column] = shown.unit < 0 ? self->circuit->closed[shown.which]
                                           : (self->units[shown.unit].contacts & shown.which) != 0;
    }
    return moved;
}
