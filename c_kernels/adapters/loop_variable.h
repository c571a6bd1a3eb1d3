/* Reading and writing a variable of a user's controller, whatever its type. */
#ifndef LOOP_VARIABLE_H
#define LOOP_VARIABLE_H

#include "hil_controller.h"

double loop_variable_read(const hil_variable *variable);

/* An integer takes the nearest value that it can hold, and 0 for NaN. */
void loop_variable_write(const hil_variable *variable, double value);

#endif
