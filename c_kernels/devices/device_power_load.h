/* A load that takes a constant power, after a lag. Below 0.7 pu it is an impedance.
 *
 * The netlist has its impedance z at the nominal voltage. A filter with a frequency-locked loop
 * gives the fundamental of each channel's voltage, as a phasor V = wave + j quadrature. Then
 *
 *   t_response squared' = mean of |V|^2 - squared
 *   emf = Re((1 - z(omega) conj(power) / squared) V)
 *
 * Harmonics meet only that impedance.
 */
#ifndef DEVICE_POWER_LOAD_H
#define DEVICE_POWER_LOAD_H

#include "device_port.h"

typedef struct { double r, l, per_c, t_response; plant_vec power; } device_power_load;

typedef struct {
    double wave[DEVICE_CHANNELS], quadrature[DEVICE_CHANNELS], omega, squared;
} device_power_load_state;

plant_vec device_power_load_start(const device_power_load *load, const device_phasors *at,
                                  device_power_load_state *state);
void device_power_load_step(const device_power_load *load, device_port *port,
                            device_power_load_state *state);

#endif
