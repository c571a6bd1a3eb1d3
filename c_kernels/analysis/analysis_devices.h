/* The devices of an island, as the steady state and the sampled map see them.
 *
 * Here every port has two channels, which are the axes of its phasor.
 */
#ifndef ANALYSIS_DEVICES_H
#define ANALYSIS_DEVICES_H

#include "../devices/device.h"

typedef struct {
    device_model model;
    device_state state;
    int states; /* so many of its first numbers are states of the map */
    int row;    /* of its emf among the island's vectors. The rate follows, unless it is `held` */
    int held;
    double give; /* see device_phasors */
    plant_vec seed, emf; /* the first guess, and the result */
    plant_vec v, i;      /* in that steady state */
} analysis_device;

/* Put it in the state that goes with a voltage and a current. Returns its imbalance. */
plant_vec analysis_device_start(analysis_device *device, plant_vec v, plant_vec i, double omega,
                                double h);

/* Step it, and set its emf among what is `given` to the circuit. `readings` has three rows of
 * `inputs` weights on that: its voltage, its current, and its current at the next sample.
 */
void analysis_device_step(const analysis_device *device, const plant_vec *readings, int inputs,
                          double h, plant_vec *given, device_state *state);

#endif
