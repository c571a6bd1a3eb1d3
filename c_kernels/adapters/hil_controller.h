/* The interface of a user's own controller, version 3. Define hil_init and hil_step, and
 * hil_describe if it has parameters, signals of its own, a fixed sample rate, or switches.
 *
 * Each inverter gets its own copy of the library, so the controller may keep its state in static
 * variables. Values are per unit, on the peaks of the rated phase voltage and current. Later
 * versions only add fields at the end of a struct, so a controller for version 1 still runs.
 */
#ifndef HIL_CONTROLLER_H
#define HIL_CONTROLLER_H

#include <stdint.h>

#define HIL_CONTROLLER_VERSION 3

/* A command comes for one sample. */
enum hil_command {
    HIL_NONE = 0,
    HIL_START = 1,
    HIL_STOP = 2,
    HIL_RESET = 3,
    HIL_SYNCHRONISE = 4, /* pull the island into step, and close the breaker */
    HIL_ISLAND = 5       /* open the breaker */
};

/* Three contactors and a breaker, each a bit of a word. */
enum hil_switch {
    HIL_SWITCH_PRECHARGE = 1,
    HIL_SWITCH_DC = 2,
    HIL_SWITCH_AC = 4,
    HIL_SWITCH_BREAKER = 8
};

typedef struct {
    float sample_period_s, delay_samples; /* new duties act this long after their samples */
    float frequency_hz, power_va, voltage_v;
    float l_i, r_i, c, l_g, r_g, i_max;
    uint32_t switched; /* 1 if the samples carry switching ripple */
    /* Since version 2: */
    float voltage_base_v, current_base_a; /* what 1 pu is worth */
    float vdc, r_c;                       /* the rated DC voltage; the resistor in series with c */
    float switching_hz, dead_time_s;      /* the dead time as the data sheet gives it */
    /* Since version 3: */
    uint32_t switches;                     /* those that the inverter has */
    float close_s, open_s;                 /* the operating times of its contactors, */
    float breaker_close_s, breaker_open_s; /* and of its breaker */
} hil_setup;

typedef struct {
    float e[3], i[3], ig[3], vdc; /* capacitor voltages, inverter and grid currents, DC voltage */
    float p_ref, q_ref;
    uint32_t command;
    /* Since version 2: */
    float v[3]; /* the bus, beyond l_g and the AC contactor, with the errors of the sensors of e */
    /* Since version 3: */
    float v_far[3], v_near[3]; /* the two sides of its breaker, in per unit of their own bus */
    float idc;                 /* the DC source's current: idc * vdc is its power */
    uint32_t closed;           /* the auxiliary contacts: the bit of each switch that is closed */
} hil_input;

typedef struct {
    float duty[3];  /* the share of the period for which each upper switch conducts */
    uint32_t gates; /* 1: switch. 0: open all six switches */
    uint32_t fault; /* not 0 while tripped */
    /* Optional: these arrive as NaN. The bench holds the first two against the terminals. */
    float angle_rad, omega, e_ref, rho;
    /* Since version 3. A contactor is closed while its bit is set. The breaker closes when its bit
     * rises, and opens when its bit falls.
     */
    uint32_t close;
} hil_output;

/* A static variable of any integer type, float or double. HIL_VARIABLE fills it in. */
typedef struct {
    const char *name, *unit;
    void *address;
    uint32_t size, is_real, is_signed;
} hil_variable;

#define HIL_IS_REAL(x) ((__typeof__(x))0.5 * 2 == 1)
#define HIL_IS_SIGNED(x) ((__typeof__(x))-1 < 1)
#define HIL_VARIABLE(name, x, unit) {name, unit, (void *)&(x), HIL_TYPE_OF(x)}
#define HIL_TYPE_OF(x) sizeof(x), HIL_IS_REAL(x), HIL_IS_SIGNED(x)
#define HIL_END {0, 0, 0, 0, 0, 0}

/* Each list ends with HIL_END. A list that the controller does not have is 0. */
typedef struct {
    uint32_t version;      /* HIL_CONTROLLER_VERSION */
    double sample_rate_hz; /* the rate that the code is written for, or 0 if it suits any */
    /* The bench sets these before hil_init. Their initial values are the defaults. */
    const hil_variable *parameters;
    /* The bench reads these after each step, and records them as controller.NAME. */
    const hil_variable *signals;
    /* For code that is built on the exported firmware: the fields of its dvoc_settings, which the
     * bench fills from the scenario before hil_init.
     */
    const hil_variable *firmware_settings;
    /* Since version 3: the switches that it commands. The bench works the others. */
    uint32_t commands;
} hil_description;

#ifdef _WIN32
#define HIL_VISIBLE __declspec(dllexport)
#else
#define HIL_VISIBLE __attribute__((visibility("default")))
#endif
#ifdef __cplusplus
#define HIL_EXPORT extern "C" HIL_VISIBLE
#else
#define HIL_EXPORT HIL_VISIBLE
#endif

/* Optional. It is called first, and what it returns must stay valid. */
HIL_EXPORT const hil_description *hil_describe(void);

/* Power up, with the gates off. Return HIL_CONTROLLER_VERSION, or 0 to refuse this set-up. */
HIL_EXPORT uint32_t hil_init(const hil_setup *setup);

HIL_EXPORT void hil_step(const hil_input *input, hil_output *output);

#endif
