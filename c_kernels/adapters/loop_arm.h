/* A Cortex-M processor in the unicorn emulator.
 *
 * Python loads that library, makes the engine, and hands over the functions of unicorn.h that are
 * needed at each sample. So the bench builds and runs without it.
 */
#ifndef LOOP_ARM_H
#define LOOP_ARM_H

#include <stddef.h>

#include "loop_controller.h"
#include "loop_firmware.h"

#define LOOP_ARM_PAGE 4096
#define LOOP_ARM_PAGES 1024
#define LOOP_ARM_BLOCKS 4096
#define LOOP_ARM_READS 64

enum loop_arm_end {
    ARM_RETURNED,
    ARM_AT_LIMIT,     /* of its instructions */
    ARM_AT_STOP,      /* one of `stops` */
    ARM_ASLEEP,       /* it waits for an interrupt */
    ARM_FAULT,        /* see `error` */
    ARM_NULL_WRITE,   /* see `address`, as for the next */
    ARM_OUT_OF_PAGES
};

typedef struct { uint32_t address, size, instructions; } loop_arm_block;
typedef struct { uint32_t address, size; } loop_arm_access;

typedef struct {
    void *engine;
    int (*emu_start)(void *engine, uint64_t begin, uint64_t until, uint64_t timeout, size_t count);
    int (*emu_stop)(void *engine);
    int (*reg_read)(void *engine, int id, void *value);
    int (*reg_write)(void *engine, int id, const void *value);
    int (*mem_read)(void *engine, uint64_t address, void *bytes, uint64_t size);
    int (*context_save)(void *engine, void *context);
    int (*context_restore)(void *engine, void *context);
    int r0, sp, lr, pc; /* unicorn's numbers of these registers. r1 to r3 follow r0 */

    uint32_t stack_top, return_address;
    int64_t call_limit, idle_limit; /* instructions */
    void *background;               /* the registers of the endless loop, between its turns */
    uint32_t background_pc;
    const uint32_t *stops;
    int stop_count;

    /* What the last run did. */
    int64_t instructions, limit;
    int end, error;
    uint32_t address, last_block;
    loop_arm_block blocks[LOOP_ARM_BLOCKS]; /* those whose instructions have been counted */
    loop_arm_access reads[LOOP_ARM_READS];
    int read_count;

    /* Whatever the binary does not fill is plain memory, made page by page as it is used. */
    uint8_t *pages;
    uint32_t page_addresses[LOOP_ARM_PAGES];
    int page_count;
    loop_pins *pins;

    /* For the bench's own firmware: dvoc_step, and where it has its input and its output. */
    loop_task step;
    void *input, *output;
} loop_arm;

/* A range of addresses that is plain memory. */
typedef struct { loop_arm *processor; uint32_t address; } loop_arm_gap;

/* Returns NULL if there are no more pages. */
uint8_t *loop_arm_plain(loop_arm *self, uint32_t address);

/* The emulator calls these: for each block of instructions, each read, and each use of a gap. */
void loop_arm_on_block(void *engine, uint64_t address, uint32_t size, void *processor);
void loop_arm_on_read(void *engine, int kind, uint64_t address, int size, int64_t value,
                      void *processor);
uint64_t loop_arm_gap_read(void *engine, uint64_t offset, unsigned size, void *gap);
void loop_arm_gap_write(void *engine, uint64_t offset, unsigned size, uint64_t value, void *gap);

/* Set the registers for a call. */
void loop_arm_enter(loop_arm *self, const hil_call *call, uint32_t stack_top);

/* Run at least one block, and about `limit` instructions at most. Returns where it would go on. */
uint32_t loop_arm_resume(loop_arm *self, uint32_t address, int64_t limit);

/* The `run` and the `idle` of a `loop_firmware`. */
int loop_arm_run(void *processor, hil_call *call);
int loop_arm_idle(void *processor);

loop_controller loop_arm_controller(loop_arm *self);

#endif
