#include "loop_angle.h"

#include "../plant/plant_math.h"

double loop_angle_follow(loop_angle *angle, int64_t k, dvoc_phase theta)
{
    const uint32_t nominal = (uint32_t)(((uint64_t)k * angle->nominal_step) >> 32);
    angle->delta += (int32_t)(theta - nominal - (uint32_t)angle->delta);
    return (double)angle->delta * (2 * PLANT_PI / 0x1p32);
}
