#include "analysis_devices.h"

#include "../devices/device_math.h"

plant_vec analysis_device_start(analysis_device *device, plant_vec v, plant_vec i, double omega,
                                double h)
{
    const device_phasors at = {v, i, omega, h, 2, {{1, 0}, {0, -1}}, device->give};
    return device_start(&device->model, &at, &device->state);
}

void analysis_device_step(const analysis_device *device, const plant_vec *readings, int inputs,
                          double h, plant_vec *given, device_state *state)
{
    plant_vec read[3] = {{0, 0}};
    for (int n = 0; n < 3; n++)
        for (int k = 0; k < inputs; k++)
            read[n] = vec_add(read[n], vec_mul(readings[n * inputs + k], given[k]));
    const plant_vec gain = readings[2 * inputs + device->row];
    const plant_vec ahead = vec_sub(read[2], vec_mul(gain, given[device->row]));
    device_port port = {.channels = 2,
                        .h = h,
                        .v = {read[0].re, read[0].im},
                        .i = {read[1].re, read[1].im},
                        .ahead = {ahead.re, ahead.im},
                        .gain = {{gain.re, -gain.im}, {gain.im, gain.re}}};
    device_step(&device->model, &port, state);
    given[device->row] = vector_of(port.emf);
    if (!device->held) given[device->row + 1] = vector_of(port.rate);
}
