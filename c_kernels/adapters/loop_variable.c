#include "loop_variable.h"

#include "../plant/plant_math.h"

double loop_variable_read(const hil_variable *variable)
{
    const void *at = variable->address;
    if (variable->is_real) return variable->size == 4 ? *(const float *)at : *(const double *)at;
    if (variable->size == 1)
        return variable->is_signed ? *(const int8_t *)at : *(const uint8_t *)at;
    if (variable->size == 2)
        return variable->is_signed ? *(const int16_t *)at : *(const uint16_t *)at;
    if (variable->size == 4)
        return variable->is_signed ? (double)*(const int32_t *)at : (double)*(const uint32_t *)at;
    return variable->is_signed ? (double)*(const int64_t *)at : (double)*(const uint64_t *)at;
}

static uint64_t nearest_integer(const hil_variable *variable, double value)
{
    const double range = ldexp(1, 8 * (int)variable->size - (variable->is_signed != 0));
    const double least = variable->is_signed ? -range : 0, most = floor(nextafter(range, 0));
    const double held = isnan(value) ? 0 : lesser(greater(rint(value), least), most);
    return held < 0 ? (uint64_t)(int64_t)held : (uint64_t)held;
}

uint64_t loop_variable_load(const hil_variable *variable)
{
    const void *at = variable->address;
    if (variable->size == 4) return *(const uint32_t *)at;
    if (variable->size == 2) return *(const uint16_t *)at;
    return variable->size == 1 ? *(const uint8_t *)at : *(const uint64_t *)at;
}

void loop_variable_store(const hil_variable *variable, uint64_t word)
{
    void *at = variable->address;
    if (LOOP_USUALLY(variable->size == 2))
        *(uint16_t *)at = (uint16_t)word;
    else if (variable->size == 4)
        *(uint32_t *)at = (uint32_t)word;
    else if (variable->size == 1)
        *(uint8_t *)at = (uint8_t)word;
    else
        *(uint64_t *)at = word;
}

void loop_variable_write(const hil_variable *variable, double value)
{
    if (!variable->is_real)
        loop_variable_store(variable, nearest_integer(variable, value));
    else if (variable->size == 4)
        *(float *)variable->address = (float)value;
    else
        *(double *)variable->address = value;
}
