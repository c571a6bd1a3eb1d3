/* What every adapter gives to the loop. */
#ifndef LOOP_CONTROLLER_H
#define LOOP_CONTROLLER_H

#include "../firmware/dvoc.h"
#include "../world/loop_system.h"

/* A controller other than the firmware in this process. `step` returns a loop_status. */
typedef struct {
    void *self;
    int (*step)(void *self, const dvoc_input *input, dvoc_output *output);
} loop_controller;

#endif
