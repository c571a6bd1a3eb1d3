/* Where a device meets the linear circuit. Values and time are in the device's own per unit.
 *
 * The netlist holds the device's constant impedance, and a source in series with that:
 *
 *   v = r i + l i' + emf
 *
 * A channel is one conductor, or one axis of a space vector. At each sample the device reads v and
 * i, and sets the emf for the interval that follows. That emf is either held, or it runs on from
 * its value and its rate as a sine of the nominal frequency. So no device changes a matrix.
 */
#ifndef DEVICE_PORT_H
#define DEVICE_PORT_H

#include "../plant/plant_vec.h"

#define DEVICE_CHANNELS 3

typedef struct {
    int channels;
    double h;
    double v[DEVICE_CHANNELS], i[DEVICE_CHANNELS];
    double beyond[DEVICE_CHANNELS]; /* the voltage behind its breaker if that is open, or 0 */
    /* With a held emf, the current at the next sample is ahead + gain emf. */
    double ahead[DEVICE_CHANNELS], gain[DEVICE_CHANNELS][DEVICE_CHANNELS];
    double emf[DEVICE_CHANNELS], rate[DEVICE_CHANNELS];
} device_port;

/* A steady state at a port. Each channel is the real part of a phasor times its `pattern`. */
typedef struct {
    plant_vec v, i;
    double omega, h;
    int channels;
    plant_vec pattern[DEVICE_CHANNELS];
    double give; /* the share of an excess that its limits let through. 0 but in a search */
} device_phasors;

#endif
