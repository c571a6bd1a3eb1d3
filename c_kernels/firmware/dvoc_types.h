/* The number types of the firmware. Every quantity is per unit unless its name says otherwise. */
#ifndef DVOC_TYPES_H
#define DVOC_TYPES_H

#include <stdint.h>

/* The bench also builds these sources in double, to linearise them, and with vectors for numbers,
 * to run several cases at once. dvoc_math.h says what that asks of a block.
 */
#ifndef DVOC_REAL
#define DVOC_SCALAR float
#define DVOC_REAL float
#define DVOC_WORD uint32_t
#endif
typedef DVOC_SCALAR dvoc_scalar; /* a constant */
typedef DVOC_REAL dvoc_real;
typedef DVOC_WORD dvoc_word;

/* A space vector: alpha + j beta in the stationary frame, d + j q in the rotating one. */
typedef struct { dvoc_real re, im; } dvoc_vec;

/* A vector in a block's state names its frame. The bench needs that to find the loop's modes. */
typedef dvoc_vec dvoc_dq;
typedef dvoc_vec dvoc_alpha_beta;

typedef struct { dvoc_real a, b, c; } dvoc_abc;

/* An angle, 2^32 counts to the turn. It wraps by itself and never loses precision. */
typedef dvoc_word dvoc_phase;

/* The three states of the LCL filter: inverter current, capacitor voltage, grid current. */
typedef struct { dvoc_vec i, e, ig; } dvoc_lcl;

/* The switches that a controller may command, each a bit of a word. These numbers never change. */
enum dvoc_switch {
    DVOC_SWITCH_PRECHARGE = 1,
    DVOC_SWITCH_DC = 2,
    DVOC_SWITCH_AC = 4,
    DVOC_SWITCH_BREAKER = 8
};

#endif
