/* Written by dvoc-hil 0.1.0. To change a gain, change the scenario and export again.
 * The voltage and current bases are phase peaks. The settings hold only for this rate and delay.
 */
#ifndef DVOC_CONFIG_H
#define DVOC_CONFIG_H

#include "firmware/dvoc.h"

#define DVOC_SAMPLE_RATE_HZ 10000.0f
#define DVOC_DELAY_SAMPLES 1.0f
#define DVOC_POWER_BASE_VA 1500.0f
#define DVOC_VOLTAGE_BASE_V 169.83128f
#define DVOC_CURRENT_BASE_A 5.8881965f

static const dvoc_settings dvoc_config = {
    .oscillator = {
        .rotation = {.re = 0.70710677f, .im = 0.70710677f},
        .kappa_1 = 0.0033f,
        .kappa_2 = 0.0796f,
        .h = 0.03769911f,
        .sample = {.nominal = 25769804u, .counts = 2.5769804e+07f},
    },
    .voltage = {
        .kp = 1.4476f,
        .per_kp = 0.6907986f,
        .ki = 10.2944f,
        .c = 0.1086f,
        .h = 0.03769911f,
        .k_b = {.re = 0.0347f, .im = 0.0f},
    },
    .limiter = {.kind = 0u, .i_max = 1.2f, .epsilon = 0.1f, .per_epsilon = 10.0f},
    .current = {
        .kp = 0.44122347f,
        .per_kp = 2.2664251f,
        .ki = 0.31209695f,
        .l = 0.0196f,
        .h = 0.03769911f,
    },
    .predictor = {
        .i = {
            .i = 0.6806337f,
            .e = -1.502855f,
            .ig = 0.29298493f,
            .u = 1.7003974f,
            .v = {.re = -0.19752778f, .im = -0.0019090921f},
        },
        .e = {
            .i = 0.2712335f,
            .e = 0.40853843f,
            .ig = -0.2712335f,
            .u = 0.29573077f,
            .v = {.re = 0.29569316f, .im = 0.003898081f},
        },
        .ig = {
            .i = 0.29298493f,
            .e = 1.502855f,
            .ig = 0.6806337f,
            .u = 0.19754238f,
            .v = {.re = -1.6999594f, .im = -0.03402137f},
        },
        .rest = {.i = 0.0f, .e = 0.0f, .ig = 1.0f, .u = 0.0f, .v = {.re = 0.0f, .im = 0.0f}},
        .correction = {.re = -0.5880396f, .im = -0.010402761f},
        .turn = {.re = 0.99928945f, .im = 0.03769018f},
    },
    .ripple = {
        .k1 = 0.02893969f,
        .k3 = -0.029430961f,
        .k5 = 0.0004912706f,
        .newest = 0.5f,
        .slope = 2.8807044f,
        .loss = 0.077017345f,
    },
    .pll = {
        .kp = 0.5f,
        .ki = 0.0023561944f,
        .follow = 0.009424778f,
        .tolerance = 0.05f,
        .sample = {.nominal = 25769804u, .counts = 2.5769804e+07f},
    },
    .protection = {
        .i_max = 2.0f,
        .vdc_min = 1.648695f,
        .vdc_max = 2.9440982f,
        .sum_max = 0.0f,
        .e_squared = {.low = 0.0f, .high = 2.25f, .samples = 100u},
        .omega_offset = {.low = -0.15f, .high = 0.15f, .samples = 1000u},
    },
    .supervisor = {.hold_samples = 400u, .timeout_samples = 20000u, .ramp_samples = 1000u},
    .damper = {.r = 0.0f, .follow = 0.0049875206f},
    .power_limit = {.p_max = 0.0f, .follow = 0.0019980012f},
    .stages = {
        .cycle_samples = 0u,
        .z_g = {.re = 0.0139f, .im = 0.0196f},
        .stage = {
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
            {.fault = 0u, .level = 0.0f, .cycles = 0u},
        },
    },
    .sync_gain = 0.0f,
    .predictive = 1u,
    .correct_ripple = 1u,
    .lead = 25769804u,
    .output_turn = {.re = 0.9998224f, .im = 0.01884844f},
    .hold_bias = 0.006042615f,
    .dead_bus = 0.1f,
    .live_bus = 0.5f,
};

#endif
