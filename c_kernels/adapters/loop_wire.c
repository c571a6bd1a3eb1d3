#include "loop_wire.h"

#include <string.h>

#include "../plant/plant_math.h"

static uint64_t wire_word(const loop_wire *wire)
{
    uint64_t word = 0;
    memcpy(&word, wire->port.address, wire->port.size);
    return word;
}

double loop_wire_get(const loop_wire *wire)
{
    if (!wire->width) return loop_variable_read(&wire->port);
    const uint64_t top = wire_word(wire) << (64 - wire->shift - wire->width);
    const int down = 64 - wire->width;
    return wire->port.is_signed ? (double)((int64_t)top >> down) : (double)(top >> down);
}

void loop_wire_set(const loop_wire *wire, double value)
{
    if (wire->port.is_real) {
        loop_variable_write(&wire->port, value);
        return;
    }
    uint64_t word = value < 0x1p63 ? (uint64_t)(int64_t)value : (uint64_t)value;
    if (wire->width) {
        const uint64_t mask = ~(uint64_t)0 >> (64 - wire->width) << wire->shift;
        word = (wire_word(wire) & ~mask) | (word << wire->shift & mask);
    }
    loop_variable_store(&wire->port, word);
}

static double wire_fitted(loop_wire *wire, double count)
{
    if (count >= wire->least && count <= wire->most) return count;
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
    return ((wire->counts ? wire_fitted(wire, value) : value) - wire->offset) / wire->scale;
}

void loop_wire_write(loop_wire *wire, double signal)
{
    const double value = wire->offset + wire->scale * signal;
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
