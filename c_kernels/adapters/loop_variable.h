/* Reading and writing a variable of a user's controller, whatever its type. */
#ifndef LOOP_VARIABLE_H
#define LOOP_VARIABLE_H

#include "hil_controller.h"

double loop_variable_read(const hil_variable *variable);

/* An integer takes the nearest value that it can hold, and 0 for NaN. */
void loop_variable_write(const hil_variable *variable, double value);

/* An integer takes as many of the low bits as it has. */
void loop_variable_store(const hil_variable *variable, uint64_t word);

#endif
