/* The sampled loop as a map from one sample to the next, in the oscillators' frames.
 *
 * The controller in it is the firmware's own source, built in double, so the analysis cannot drift
 * away from the code that runs. The plant is the averaged, balanced circuit.
 *
 * The state is an analysis_point for each inverter, and then the network's vectors in the frame of
 * the first. In an island the first inverter's delta stays 0.
 */
#ifndef ANALYSIS_MAP_H
#define ANALYSIS_MAP_H

#include "../firmware/dvoc.h"
#include "../plant/plant_circuit.h"
#include "analysis_newton.h"

typedef struct {
    double delta, e_ref;
    plant_vec ig, i, e, phi, gamma, u_held, v_estimate, ig_expected, damper;
    double p_shift, nudge;
} analysis_point;

typedef struct {
    dvoc_settings settings;
    double e_gain, i_gain, ig_gain, vdc, vdc_read;
    plant_vec s_ref;
    dvoc_output output; /* of the last step */
} analysis_unit;

typedef struct {
    int count;   /* of inverters */
    int vectors; /* of the circuit: (i, e, ig) of each inverter, and the rest */
    int connected;
    double h, voltage, omega_offset;
    analysis_unit *units;
    /* Row by row: the next vectors, from the vectors, each u_held, v, each u - u_held. */
    const plant_vec *transition;
} analysis_loop;

/* Move x to the fixed point, and write the map's Jacobian there. Returns 0 if there is none. */
int analysis_linearise(analysis_loop *loop, double *x, double *jacobian);

#endif
