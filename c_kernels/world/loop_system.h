/* What the loop steps: controllers together with their plant. */
#ifndef LOOP_SYSTEM_H
#define LOOP_SYSTEM_H

#include "loop_schedule.h"

/* Why the loop returned. */
enum loop_status {
    LOOP_OK,
    LOOP_DIVERGED,          /* a state is no longer finite */
    LOOP_CONTROLLER_FAILED, /* it gave no usable output */
    LOOP_OVERRUN,           /* past the budget for missed deadlines */
    LOOP_STOPPED,           /* asked to */
    LOOP_NO_CIRCUIT         /* a topology could not be built */
};

/* A generator's emf, and the angle by which transformers put its bus ahead of the source. */
typedef struct { const plant_vec *emf; double shift; } loop_generator;

/* The world outside the system, at sample k. */
typedef struct {
    int64_t k;
    double nominal_hz;
    int columns;        /* of a row */
    const int *islands; /* that of each inverter, and then of each generator. The source's is 0 */
    uint64_t parted;    /* a bit for each inverter whose AC contactor is open */
    const loop_generator *generators;
    int generator_count;
    plant_grid grid;
    loop_schedule schedule;
} loop_world;

/* The values that a column has had so far. `turning` is how far it may move in a steady sample. */
typedef struct { int column; double low, high, turning; } loop_range;

/* A search for the instants at which some columns leave their ranges. `visit` is shown rows. */
typedef struct {
    const loop_range *ranges;
    int count;
    void (*visit)(void *context, const loop_world *world, const double *row);
    void *context;
} loop_search;

/* For each circuit of a system, by its number: the same circuit in another schedule, or NULL. */
typedef struct { const void **of; int count; } loop_twins;

/* A sample is smooth if the filter moves by less than this, in per unit. A ringing of that size at
 * a quarter of the sample rate rises less than 0.004 pu above its samples, and less than 0.001 pu
 * above the points halfway between them.
 */
#define LOOP_SMOOTH 0.02

/* What the row's phase values show. */
enum loop_waves {
    LOOP_INSTANTANEOUS,
    LOOP_MEANS,       /* over the last sample, so that all lag alike */
    LOOP_MEANS_TURNED /* the same, with the positive sequence brought forward to the present */
};

typedef struct {
    void *self;
    /* Measure, control, and write the signals into the row. Returns a loop_status. */
    int (*sample)(void *self, const loop_world *world, double *row);
    /* Update the row to a fraction of the way to the next sample, changing nothing else. */
    void (*peek)(void *self, const loop_world *world, double fraction, double *row);
    /* Move on to the next sample. */
    void (*advance)(void *self, loop_world *world);
    /* Carry out an event that sets no input. NULL if the system is never given one. */
    void (*act)(void *self, loop_world *world, const loop_event *event);
    /* Search the voltages and currents at each switching on the way to the next sample, and often
     * between those, changing nothing. Returns whether the sample is smooth.
     */
    int (*between)(void *self, const loop_world *world, const double *row,
                   const loop_search *search);
    /* Write the phase values anew, as a loop_waves says. NULL if the samples serve the meters as
     * they are. Where they carry much ripple, they would give a wrong size and frequency.
     */
    void (*show_waves)(void *self, const loop_world *world, int waves, double *row);
    /* Once the events are done: move what is due by itself, and show that in the row. Returns
     * whether anything has moved. NULL if nothing ever does.
     */
    int (*move)(void *self, loop_world *world, double *row);
    /* Go on in the twin of its circuit. Returns whether there is one. NULL if it has no circuits. */
    int (*adopt)(void *self, loop_world *world, loop_twins twins);
} loop_system;

#endif
