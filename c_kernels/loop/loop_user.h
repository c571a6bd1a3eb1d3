/* A user's own controller, behind the loop's interface. */
#ifndef LOOP_USER_H
#define LOOP_USER_H

#include "hil_controller.h"
#include "loop_unit.h"

typedef struct { void (*step)(const hil_input *input, hil_output *output); } loop_user;

loop_controller loop_user_controller(loop_user *self);

#endif
