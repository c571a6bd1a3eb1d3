#include "plant_sensors.h"

#include "plant_math.h"

/* SplitMix64, scaled to [-1, 1). */
static double uniform(uint64_t *state)
{
    uint64_t z = *state += 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return (double)((z ^ (z >> 31)) >> 11) * 0x1p-52 - 1;
}

/* Two independent standard normal values, by Marsaglia's polar method. */
static plant_vec normal_pair(uint64_t *state)
{
    for (;;) {
        const double x = uniform(state), y = uniform(state), r2 = x * x + y * y;
        if (r2 > 0 && r2 < 1) return vec_scale(sqrt(-2 * log(r2) / r2), vec(x, y));
    }
}

static double read_channel(plant_channel *channel, double value, double noise)
{
    if (channel->stuck) return channel->last;
    value = channel->gain * value + (channel->offset + channel->shift) + channel->noise_rms * noise;
    if (channel->step > 0) value = channel->step * rint(value / channel->step);
    return channel->last = lesser(greater(value, channel->low), channel->high);
}

void plant_sensors_read(plant_sensors *sensors, double values[PLANT_CHANNELS])
{
    for (int n = 0; n < PLANT_CHANNELS; n += 2) {
        const plant_vec noise = n < PLANT_MEASURED ? normal_pair(&sensors->random) : vec(0, 0);
        values[n] = read_channel(&sensors->channels[n], values[n], noise.re);
        values[n + 1] = read_channel(&sensors->channels[n + 1], values[n + 1], noise.im);
    }
}
