/* Protection: which fault, if any, a set of samples shows.
 *
 * Invalid samples, over-current and the DC voltage trip at once. The AC voltage and the frequency
 * trip when they have been out of their band for more than a set number of samples in a row.
 */
#ifndef DVOC_PROTECTION_H
#define DVOC_PROTECTION_H

#include "dvoc_types.h"

/* No sensor reads 1000 pu. */
#define DVOC_PLAUSIBLE_SQUARES 1e6f

/* These numbers never change. */
enum dvoc_fault {
    DVOC_FAULT_NONE = 0,
    DVOC_FAULT_OVER_CURRENT = 1,
    DVOC_FAULT_AC_OVER_VOLTAGE = 2,
    DVOC_FAULT_AC_UNDER_VOLTAGE = 3,
    DVOC_FAULT_DC_OVER_VOLTAGE = 4,
    DVOC_FAULT_DC_UNDER_VOLTAGE = 5,
    DVOC_FAULT_OVER_FREQUENCY = 6,
    DVOC_FAULT_UNDER_FREQUENCY = 7,
    DVOC_FAULT_INVALID_SAMPLE = 8,
    DVOC_FAULT_INVALID_SET_POINT = 9,
    DVOC_FAULT_SYNC_TIMEOUT = 10,
    DVOC_FAULT_ARITHMETIC = 11,
    DVOC_FAULT_WATCHDOG = 12,
    DVOC_FAULT_SENSOR = 13,
    DVOC_FAULT_CONTACTOR_WELDED = 14,
    DVOC_FAULT_CONTACTOR_DEAD = 15,
    DVOC_FAULT_PRECHARGE_TIMEOUT = 16,
    DVOC_FAULT_ISLAND = 17
};

/* Capacitor voltages, inverter currents, grid currents and the DC voltage, at one instant. */
typedef struct { dvoc_abc e, i, ig; dvoc_real vdc; } dvoc_samples;

typedef struct { dvoc_real low, high; dvoc_word samples; } dvoc_band;

typedef struct {
    dvoc_real i_max, vdc_min, vdc_max;
    dvoc_real sum_max; /* three wires sum to zero, so a larger sum shows a failed sensor; 0: off */
    dvoc_band e_squared, omega_offset;
} dvoc_protection_limits;

typedef struct { dvoc_word e_outside, omega_outside; } dvoc_protection_state;

/* The faults that trip at once. Anything that is not finite, or absurdly large, is invalid. */
uint32_t dvoc_protection_instant(const dvoc_protection_limits *limits, const dvoc_samples *samples,
                                 dvoc_vec s_ref);

/* The faults that trip after a delay. */
uint32_t dvoc_protection_timed(dvoc_protection_state *state, const dvoc_protection_limits *limits,
                               dvoc_vec e, dvoc_real omega_offset);

#endif
