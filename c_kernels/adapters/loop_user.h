/* A user's own controller, behind the loop's interface. */
#ifndef LOOP_USER_H
#define LOOP_USER_H

#include "loop_controller.h"
#include "loop_ports.h"

typedef struct {
    void (*step)(const hil_input *input, hil_output *output);
    loop_ports *ports; /* for a model with ports, in place of `step` */
    uint32_t commands;   /* the switches that it has declared */
    uint32_t undeclared; /* any others that it has tried to close, which is a failure */
    dvoc_output reported; /* what the ports last had news of */
} loop_user;

loop_controller loop_user_controller(loop_user *self);

#endif
