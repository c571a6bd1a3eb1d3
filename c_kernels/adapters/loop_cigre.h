/* Stepping a model that has the IEEE/CIGRE interface. */
#ifndef LOOP_CIGRE_H
#define LOOP_CIGRE_H

#include "hil_cigre.h"

#define LOOP_MESSAGE_SIZE 400

typedef struct {
    cigre_instance instance;
    int32_t (*initialize)(cigre_instance *instance), (*outputs)(cigre_instance *instance);
    int failed;
    int64_t message_count;
    char first_message[LOOP_MESSAGE_SIZE];
} loop_cigre;

/* The `advance` of a loop_ports. The model is initialised at time 0, when it has its inputs. */
int loop_cigre_advance(void *model, double time_s, double step_s);

#endif
