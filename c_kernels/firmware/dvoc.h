/* The grid-forming controller: call dvoc_init once, then dvoc_step at every sample.
 *
 * The caller owns every struct. Settings and state consist of 32-bit words alone.
 * Compile with -ffp-contract=off -fno-math-errno to get the same bits as the bench.
 */
#ifndef DVOC_H
#define DVOC_H

#include "dvoc_calibration.h"
#include "dvoc_contactors.h"
#include "dvoc_current_loop.h"
#include "dvoc_damper.h"
#include "dvoc_dc_limit.h"
#include "dvoc_dc_suppression.h"
#include "dvoc_dead_time.h"
#include "dvoc_fitted_ripple.h"
#include "dvoc_island.h"
#include "dvoc_limiter.h"
#include "dvoc_oscillator.h"
#include "dvoc_phase_limiter.h"
#include "dvoc_pll.h"
#include "dvoc_power_limit.h"
#include "dvoc_predictor.h"
#include "dvoc_protection.h"
#include "dvoc_resync.h"
#include "dvoc_ripple.h"
#include "dvoc_service.h"
#include "dvoc_stages.h"
#include "dvoc_supervisor.h"
#include "dvoc_voltage_loop.h"

/* It rises with each release in which the settings or the state have grown. A new member goes at
 * the end, and is off while all of its settings are 0. So an older layout is the start of this one.
 */
#define DVOC_LAYOUT 4

typedef struct {
    dvoc_oscillator_gains oscillator;
    dvoc_voltage_gains voltage;
    dvoc_limiter_gains limiter;
    dvoc_current_gains current;
    dvoc_predictor_gains predictor;
    dvoc_ripple_gains ripple;
    dvoc_pll_gains pll;
    dvoc_protection_limits protection;
    dvoc_supervisor_times supervisor;
    dvoc_damper_gains damper;
    dvoc_power_limit_gains power_limit;
    dvoc_stages_limits stages;
    dvoc_real sync_gain; /* see dvoc_control_frequency_correction */
    dvoc_word predictive, correct_ripple;
    dvoc_phase lead;      /* from the sample to the instant that the inner loops look at */
    dvoc_vec output_turn; /* from that instant to the middle of the interval in which u acts */
    dvoc_real hold_bias;  /* under a held voltage, the mean current is the sample + j hold_bias e */
    dvoc_real dead_bus, live_bus; /* |e| below which the bus is dead, and above which it is live */
    dvoc_phase_limiter_gains phase_limiter;
    dvoc_dc_suppression_gains dc_suppression;
    dvoc_calibration_gains calibration;
    dvoc_dead_time_gains dead_time;
    dvoc_service_limits service;
    dvoc_fitted_ripple_gains fitted_ripple;
    dvoc_real damper_x_over_r; /* see dvoc_damper_with_reactance */
    dvoc_contactors_limits contactors;
    dvoc_resync_gains resync;
    dvoc_dc_limit_gains dc_limit;
    dvoc_island_gains island;
} dvoc_settings;

typedef struct {
    dvoc_oscillator_state oscillator;
    dvoc_voltage_state voltage;
    dvoc_current_state current;
    dvoc_predictor_state predictor;
    dvoc_ripple_state ripple;
    dvoc_protection_state protection;
    dvoc_supervisor_state supervisor;
    dvoc_damper_state damper;
    dvoc_power_limit_state power_limit;
    dvoc_stages_state stages;
    dvoc_real frequency_correction;
    dvoc_phase_limiter_state phase_limiter;
    dvoc_dc_suppression_state dc_suppression;
    dvoc_calibration_state calibration;
    dvoc_dead_time_state dead_time;
    dvoc_service_state service;
    dvoc_fitted_ripple_state fitted_ripple;
    dvoc_contactors_state contactors;
    dvoc_resync_state resync;
    dvoc_dc_limit_state dc_limit;
    dvoc_island_state island;
} dvoc_state;

typedef struct {
    dvoc_samples samples;
    dvoc_vec s_ref; /* p_ref + j q_ref */
    dvoc_word command;
    /* The rest is read only by the options that need it. */
    dvoc_abc v_ac;          /* the bus beyond the AC contactor */
    dvoc_abc v_far, v_near; /* the two sides of the commanded breaker, in per unit of their bus */
    dvoc_real idc;          /* the DC source's current: idc vdc is its power */
    dvoc_word closed;       /* the auxiliary contacts: the dvoc_switch bit of each that is closed */
} dvoc_input;

typedef struct {
    dvoc_abc duty;
    dvoc_word gates; /* 1: switch. 0: open all six switches */
    dvoc_word mode, fault;
    dvoc_phase theta; /* the oscillator at the instant of the samples */
    dvoc_real e_offset, omega_offset, rho;
    dvoc_word close;    /* the coils: the dvoc_switch bit of each switch that is to be closed */
    dvoc_word commands; /* the bit of each switch that this controller commands at all */
} dvoc_output;

/* Stopped, with no fault. */
void dvoc_init(dvoc_state *state);

void dvoc_step(dvoc_state *state, const dvoc_settings *settings, const dvoc_input *input,
               dvoc_output *output);

#endif
