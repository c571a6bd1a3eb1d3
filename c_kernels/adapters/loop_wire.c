#include "loop_wire.h"

#include <string.h>

#include "../plant/plant_math.h"

double loop_wire_get(const loop_wire *wire)
{
    if (!LOOP_USUALLY(wire->mask)) return loop_variable_read(&wire->port);
    const uint64_t bits = loop_variable_load(&wire->port) >> wire->shift & wire->mask;
    return (double)(int64_t)((bits ^ wire->sign) - wire->sign);
}

static void wire_store(const loop_wire *wire, uint64_t word)
{
    if (!LOOP_USUALLY(!wire->is_field)) {
        const uint64_t mask = wire->mask << wire->shift;
        word = (loop_variable_load(&wire->port) & ~mask) | (word << wire->shift & mask);
    }
    loop_variable_store(&wire->port, word);
}

void loop_wire_set(const loop_wire *wire, double value)
{
    if (wire->mask)
        wire_store(wire, (uint64_t)(int64_t)value);
    else
        loop_variable_write(&wire->port, value);
}

/* The last bit of this sum is worth 1. So its low 32 bits are those of the nearest whole number,
 * and its bits rise with that number. NaN and numbers beyond 2^51 give bits far from any count's.
 */
static uint64_t wire_rounded(double value)
{
    const double sum = value + 0x1.8p52;
    uint64_t bits;
    memcpy(&bits, &sum, sizeof bits);
    return bits;
}

void loop_wire_prepare(loop_wire *wire)
{
    const int is_narrow = wire->counts && wire->mask && wire->mask <= UINT32_MAX;
    wire->per_scale = 1 / wire->scale;
    wire->first = wire_rounded(wire->least);
    wire->span = is_narrow ? wire_rounded(wire->most) - wire->first + 1 : 0;
}

static double wire_fitted(loop_wire *wire, double count)
{
    if (LOOP_USUALLY(count >= wire->least && count <= wire->most)) return count;
    if (isnan(count)) return 0;
    const double middle = (wire->least + wire->most) / 2, range = wire->most - wire->least + 1;
    if (!wire->overflows++ || fabs(count - middle) > fabs(wire->furthest - middle))
        wire->furthest = count;
    if (wire->wraps && isfinite(count)) count -= range * floor((count - wire->least) / range);
    return lesser(greater(count, wire->least), wire->most);
}

double loop_wire_read(loop_wire *wire)
{
    const double value = loop_wire_get(wire);
    const double carried = LOOP_USUALLY(!wire->counts) ? value : wire_fitted(wire, value);
    return (carried - wire->offset) * wire->per_scale;
}

int loop_wire_has_news(loop_wire *wire)
{
    const uint64_t before = wire->last;
    wire->last = loop_variable_load(&wire->port);
    return (wire->last != before) | (wire->overflows != 0);
}

void loop_wire_write(loop_wire *wire, double signal)
{
    const double value = wire->offset + wire->scale * signal;
    const uint64_t word = wire_rounded(value);
    if (LOOP_USUALLY(word - wire->first < wire->span))
        wire_store(wire, word);
    else
        loop_wire_set(wire, wire->counts ? wire_fitted(wire, rint(value)) : value);
}

void loop_wire_command(loop_wire *wire, uint32_t command, int stay)
{
    if (wire->command) {
        const int taken = loop_wire_get(wire) != wire->codes[wire->command];
        const int over = command || (++wire->held >= wire->hold && !stay);
        if (over && !taken) loop_wire_set(wire, wire->codes[0]);
        if (over || taken) wire->command = 0;
    }
    if (command && command < LOOP_COMMANDS && !isnan(wire->codes[command])) {
        loop_wire_set(wire, wire->codes[command]);
        wire->command = command;
        wire->held = 0;
    }
}
