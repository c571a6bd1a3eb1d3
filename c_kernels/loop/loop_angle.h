/* Delta: a controller's wrapping phase, less the nominal rotation, unwrapped. */
#ifndef LOOP_ANGLE_H
#define LOOP_ANGLE_H

#include "../firmware/dvoc_types.h"

typedef struct {
    uint64_t nominal_step; /* 2^64 counts to the turn */
    int64_t delta;         /* 2^32 counts to the turn */
} loop_angle;

/* Delta in rad, given the phase at sample k. */
double loop_angle_follow(loop_angle *angle, int64_t k, dvoc_phase theta);

#endif
