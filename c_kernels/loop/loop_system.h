/* What the loop steps: a controller together with its plant. */
#ifndef LOOP_SYSTEM_H
#define LOOP_SYSTEM_H

#include "loop_schedule.h"

/* Why the loop returned. */
enum loop_status {
    LOOP_OK,
    LOOP_DIVERGED, /* a state is no longer finite */
    LOOP_STOPPED   /* asked to */
};

/* The world outside the system, at sample k. */
typedef struct {
    int64_t k;
    loop_schedule schedule;
    plant_grid grid;
} loop_world;

/* The true state of the system. Vectors are in the stationary frame. */
typedef struct {
    plant_vec i, e, ig;
    plant_vec s; /* p + j q, and |e|: both without the switching ripple */
    double e_mag;
    double omega_offset, rho, e_ref, delta, duty[3];
    uint32_t mode, fault;
} loop_view;

typedef struct {
    void *self;
    /* Measure and control at the sample instant. Returns a loop_status. */
    int (*sample)(void *self, const loop_world *world, loop_view *view);
    /* Update the view to a fraction of the way to the next sample, changing nothing else. */
    void (*peek)(void *self, const loop_world *world, double fraction, loop_view *view);
    /* Move on to the next sample. */
    void (*advance)(void *self, const loop_world *world);
} loop_system;

#endif
