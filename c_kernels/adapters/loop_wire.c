#include "loop_wire.h"

#include "../plant/plant_math.h"

double loop_wire_get(const loop_wire *wire)
{
    if (!LOOP_USUALLY(!wire->port.is_real && (wire->port.size < 8 || wire->width)))
        return loop_variable_read(&wire->port);
    const int width = wire->width ? wire->width : 8 * (int)wire->port.size;
    const uint64_t top = loop_variable_load(&wire->port) << (64 - wire->shift - width);
    const int64_t whole = (int64_t)(top >> (64 - width));
    return (double)(wire->port.is_signed ? (int64_t)top >> (64 - width) : whole);
}

void loop_wire_set(const loop_wire *wire, double value)
{
    if (!LOOP_USUALLY(!wire->port.is_real && value < 0x1p63)) {
        loop_variable_write(&wire->port, value);
        return;
    }
    uint64_t word = (uint64_t)(int64_t)value;
    if (!LOOP_USUALLY(!wire->width)) {
        const uint64_t mask = ~(uint64_t)0 >> (64 - wire->width) << wire->shift;
        word = (loop_variable_load(&wire->port) & ~mask) | (word << wire->shift & mask);
    }
    loop_variable_store(&wire->port, word);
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
    return (carried - wire->offset) * (1 / wire->scale); /* the division need not wait */
}

void loop_wire_write(loop_wire *wire, double signal)
{
    const double value = wire->offset + wire->scale * signal;
    loop_wire_set(wire, LOOP_USUALLY(wire->counts) ? wire_fitted(wire, rint(value)) : value);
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
