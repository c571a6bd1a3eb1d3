/* Reading and writing a variable of a user's controller, whatever its type. */
#ifndef LOOP_VARIABLE_H
#define LOOP_VARIABLE_H

#include "hil_controller.h"

/* The usual wire is a converter's 16-bit count, and its way should have no jumps. */
#define LOOP_USUALLY(x) __builtin_expect(!!(x), 1)

double loop_variable_read(const hil_variable *variable);

/* An integer takes the nearest value that it can hold, and 0 for NaN. */
void loop_variable_write(const hil_variable *variable, double value);

/* The bits of an integer. It takes as many of the low ones as it has. */
uint64_t loop_variable_load(const hil_variable *variable);
void loop_variable_store(const hil_variable *variable, uint64_t word);

#endif
