/* The kernels of the fast path: the law of running inverters, alone or with their single filters.
 *
 * They do only what the next sample depends on, and log what the rest follows from. The same source
 * compiles for one inverter, and with vectors for numbers, for one inverter in each lane. Its
 * arithmetic is that of the ordinary step, in the same order, so the bits are the same.
 */
#ifndef LOOP_FAST_KERNEL_H
#define LOOP_FAST_KERNEL_H

#include "../firmware/dvoc.h"
#include "../plant/plant_sensors.h"
#include "../plant/plant_single.h"

#define LOOP_BURST 256
#define LOOP_MAX_LANES 16
#define LOOP_MAX_INVERTERS 64
/* Room for a value of each lane at each sample, and a little more, against cache conflicts. */
#define LOOP_CELLS 4112

/* It consists of 32-bit words alone. */
typedef struct {
    dvoc_settings settings;
    dvoc_state firmware;
    dvoc_word judged; /* see lanes.c */
    dvoc_word spare;  /* 1 in a lane that repeats the first, and senses what that does */
    dvoc_real sensed[PLANT_CHANNELS];
} loop_fast_law;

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

/* The law and the plant come with each of their numbers repeated for the lanes. Both kernels return
 * 0 if any lane meets a fault, and the states are then of no use.
 */
typedef struct {
    int lanes;
    /* One sample, which all lanes log from `cell` on. The law is aligned to its vectors. If it
     * senses the filter `exact`ly, it reads that from the log.
     */
    int (*step_law)(void *law, loop_fast_log *log, int cell, int exact, int burst_ends);
    /* A whole burst. A vector holds half as many doubles as floats, so with several lanes there are
     * two plants, each with half of them.
     */
    int (*step_singles)(void *law, void *plant, loop_fast_log *log, int count);
} loop_lanes;

/* The kernels of this build. */
loop_lanes loop_fast_lanes(void);

#endif
