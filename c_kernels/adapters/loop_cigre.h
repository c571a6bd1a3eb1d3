/* Stepping a model that has the IEEE/CIGRE interface. */
#ifndef LOOP_CIGRE_H
#define LOOP_CIGRE_H

#include "hil_cigre.h"

#define LOOP_MESSAGE_SIZE 400

/* The model's functions, in the order in which the first step calls them. */
enum loop_cigre_function {
    LOOP_CIGRE_FIRST_CALL,
    LOOP_CIGRE_CHECK_PARAMETERS,
    LOOP_CIGRE_INITIALIZE,
    LOOP_CIGRE_OUTPUTS,
    LOOP_CIGRE_FUNCTIONS
};

typedef struct {
    int32_t (*function)(cigre_instance *instance); /* or NULL, if the model has none */
    int failed;
    int64_t calls, message_count;
    char first_message[LOOP_MESSAGE_SIZE];
} loop_cigre_call;

typedef struct {
    cigre_instance instance;
    loop_cigre_call calls[LOOP_CIGRE_FUNCTIONS];
} loop_cigre;

/* The `advance` of a loop_ports. The model is set up at time 0, when it has its inputs. */
int loop_cigre_advance(void *model, double time_s, double step_s);

#endif
