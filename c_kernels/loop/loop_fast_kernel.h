/* A burst of the fast path: the firmware on a single, averaged inverter, between two events.
 *
 * It does only what the next sample depends on, and logs what the rest follows from. The same
 * source compiles for one case, and with vectors for numbers, for one case in each lane. Its
 * arithmetic is that of the ordinary step, in the same order, so the bits are the same.
 */
#ifndef LOOP_FAST_KERNEL_H
#define LOOP_FAST_KERNEL_H

#include "../firmware/dvoc.h"
#include "../plant/plant_single.h"

#define LOOP_BURST 256
#define LOOP_MAX_LANES 16
/* Room for a value of each lane at each sample, and a little more, against cache conflicts. */
#define LOOP_CELLS 4112

/* It consists of plant_reals alone. */
typedef struct {
    plant_vec x[3]; /* i, e, ig */
    plant_real held[3];
    plant_vec axis;
    plant_real drift, lead;

    plant_single rows;
    plant_vec turn, s_ref;
    plant_real drift_step, vdc;
} loop_fast_plant;

/* Each row has [sample][lane]. */
typedef struct {
    double x[6][LOOP_CELLS];
    float omega_offset[LOOP_CELLS], e_offset[LOOP_CELLS], rho[LOOP_CELLS], duty[3][LOOP_CELLS];
    uint32_t theta[LOOP_CELLS];
} loop_fast_log;

/* The three structs come with each of their numbers repeated for the lanes. A vector holds half as
 * many doubles as floats, so with several lanes there are two plants, each with half of them.
 * Returns 0, and leaves the states as they were, if any lane meets a fault.
 */
typedef int (*loop_fast_kernel)(const void *settings, void *firmware, void *plant,
                                   loop_fast_log *log, int count);

typedef struct { int lanes; loop_fast_kernel kernel; } loop_lanes;

/* The kernel of this build. */
loop_lanes loop_fast_lanes(void);

#endif
