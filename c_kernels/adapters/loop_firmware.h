/* A firmware as it ships: its interrupt, its tasks and its pins, on either kind of processor. */
#ifndef LOOP_FIRMWARE_H
#define LOOP_FIRMWARE_H

#include "hil_chip.h"

enum loop_latch_action { LATCH_SET, LATCH_CLEAR, LATCH_TOGGLE, LATCH_SET_AND_CLEAR };

/* A register in which each 1 that is written acts on a pin of another register. It reads as 0.
 * One that both sets and clears does the second with its upper half.
 */
typedef struct { uint32_t *pins, *written; int action; } loop_latch;
typedef struct { const loop_latch *latches; int count; } loop_pins;

/* Carry out what has been written to the latches of a `loop_pins`. */
void loop_pins_settle(void *pins);

/* It is called once in `period` samples. Only an emulator counts its instructions. */
typedef struct { hil_call call; int64_t period, left, most_instructions; } loop_task;

/* Each function returns 0 if the firmware failed. */
typedef struct {
    int (*run)(void *processor, hil_call *call);
    int (*idle)(void *processor); /* a little more of its endless loop, if it has one */
    void *processor;
    const int64_t *instructions; /* of the last call, or NULL */
    loop_task *tasks;            /* the interrupt comes first */
    int task_count;
    int failed; /* the task that failed, or task_count for the endless loop */
} loop_firmware;

/* The `advance` of a `loop_ports`. */
int loop_firmware_advance(void *firmware, double time_s, double step_s);

#endif
