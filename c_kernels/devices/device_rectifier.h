/* A diode bridge behind a choke, with a capacitor and a resistor on its DC side.
 *
 * Each channel's emf lies between -rail and rail. It is held at the value that ends the sample with
 * no current, or at the rail if a diode conducts. With n channels,
 *
 *   c rail' = 2 / n sum of (emf / rail) i - g rail
 *
 * It has one channel or three. With two, it is the mean model that the analysis uses: the emf is a
 * vector of size ratio rail, in line with the current.
 */
#ifndef DEVICE_RECTIFIER_H
#define DEVICE_RECTIFIER_H

#include "device_port.h"

typedef struct { double r, l, c, g, ratio; } device_rectifier;
typedef struct { double rail; } device_rectifier_state;

/* Set g and ratio, so that it takes 1 pu from a stiff source of 1 pu. */
void device_rectifier_fit(device_rectifier *rectifier, int channels);

plant_vec device_rectifier_start(const device_rectifier *rectifier, const device_phasors *at,
                                 device_rectifier_state *state);
void device_rectifier_step(const device_rectifier *rectifier, device_port *port,
                           device_rectifier_state *state);

#endif
