/* The interface of a user's own controller, version 1. Define hil_init and hil_step.
 *
 * Each inverter gets its own copy of the library, so the controller may keep its state in static
 * variables. Values are per unit, on the peaks of the rated phase voltage and current. Later
 * versions only add fields at the end of a struct.
 */
#ifndef HIL_CONTROLLER_H
#define HIL_CONTROLLER_H

#include <stdint.h>

#define HIL_CONTROLLER_VERSION 1

/* A command comes for one sample. */
enum hil_command { HIL_NONE = 0, HIL_START = 1, HIL_STOP = 2, HIL_RESET = 3 };

typedef struct {
    float sample_period_s, delay_samples; /* new duties act this long after their samples */
    float frequency_hz, power_va, voltage_v;
    float l_i, r_i, c, l_g, r_g, i_max;
    uint32_t switched; /* 1 if the samples carry switching ripple */
} hil_setup;

typedef struct {
    float e[3], i[3], ig[3], vdc; /* capacitor voltages, inverter and grid currents, DC voltage */
    float p_ref, q_ref;
    uint32_t command;
} hil_input;

typedef struct {
    float duty[3];  /* the share of the period for which each upper switch conducts */
    uint32_t gates; /* 1: switch. 0: open all six switches */
    uint32_t fault; /* not 0 while tripped */
    /* Optional: these arrive as NaN. The bench holds the first two against the terminals. */
    float angle_rad, omega, e_ref, rho;
} hil_output;

#ifdef __cplusplus
#define HIL_EXPORT extern "C" __attribute__((visibility("default")))
#else
#define HIL_EXPORT __attribute__((visibility("default")))
#endif

/* Power up, with the gates off. Return HIL_CONTROLLER_VERSION. */
HIL_EXPORT uint32_t hil_init(const hil_setup *setup);

HIL_EXPORT void hil_step(const hil_input *input, hil_output *output);

#endif
