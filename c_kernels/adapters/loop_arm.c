#include "loop_arm.h"

#include <string.h>

#define ARM_NULL_BYTES 1024 /* a write below this address came through a null pointer */

static void arm_stop(loop_arm *self, int end)
{
    if (self->end == ARM_ASLEEP) self->end = end;
    self->emu_stop(self->engine);
}

uint8_t *loop_arm_plain(loop_arm *self, uint32_t address)
{
    const uint32_t within = address % LOOP_ARM_PAGE;
    int page = self->page_count - 1;
    while (page >= 0 && self->page_addresses[page] != address - within) page--;
    if (page < 0) {
        if (self->page_count == LOOP_ARM_PAGES) return NULL;
        page = self->page_count++;
        self->page_addresses[page] = address - within;
    }
    return self->pages + (size_t)page * LOOP_ARM_PAGE + within;
}

/* The emulator splits an access that is not aligned, so none crosses a page. */
static uint8_t *arm_gap_at(const loop_arm_gap *gap, uint64_t offset, int is_write)
{
    loop_arm *self = gap->processor;
    const uint32_t address = gap->address + (uint32_t)offset;
    const int is_null = is_write && address < ARM_NULL_BYTES;
    uint8_t *at = is_null ? NULL : loop_arm_plain(self, address);
    if (!at) {
        self->address = address;
        arm_stop(self, is_null ? ARM_NULL_WRITE : ARM_OUT_OF_PAGES);
    }
    return at;
}

uint64_t loop_arm_gap_read(void *engine, uint64_t offset, unsigned size, void *gap)
{
    const uint8_t *at = arm_gap_at(gap, offset, 0);
    uint64_t value = 0;
    (void)engine;
    if (at) memcpy(&value, at, size);
    return value;
}

void loop_arm_gap_write(void *engine, uint64_t offset, unsigned size, uint64_t value, void *gap)
{
    uint8_t *at = arm_gap_at(gap, offset, 1);
    loop_pins *pins = ((loop_arm_gap *)gap)->processor->pins;
    (void)engine;
    if (at) memcpy(at, &value, size);
    if (pins) loop_pins_settle(pins);
}

/* An instruction whose first halfword begins with 11101, 11110 or 11111 is two halfwords long. */
static uint32_t arm_instructions(loop_arm *self, uint32_t address, uint32_t size)
{
    uint32_t count = 0;
    for (uint32_t place = 0; place < size; count++) {
        uint8_t halfword[2] = {0};
        self->mem_read(self->engine, address + place, halfword, 2);
        place += halfword[1] >= 0xE8 ? 4 : 2;
    }
    return count;
}

void loop_arm_on_block(void *engine, uint64_t address, uint32_t size, void *processor)
{
    loop_arm *self = processor;
    (void)engine;
    int end = address == self->return_address     ? ARM_RETURNED
              : self->instructions >= self->limit ? ARM_AT_LIMIT
                                                  : ARM_ASLEEP;
    for (int n = 0; n < self->stop_count; n++)
        if (address == self->stops[n] && self->instructions) end = ARM_AT_STOP;
    if (end != ARM_ASLEEP) {
        arm_stop(self, end);
        return;
    }
    loop_arm_block *block = self->blocks + address / 2 % LOOP_ARM_BLOCKS;
    if (block->address != address || block->size != size)
        *block = (loop_arm_block){(uint32_t)address, size,
                                  arm_instructions(self, (uint32_t)address, size)};
    self->instructions += block->instructions;
    self->last_block = (uint32_t)address;
}

void loop_arm_on_read(void *engine, int kind, uint64_t address, int size, int64_t value,
                      void *processor)
{
    loop_arm *self = processor;
    (void)engine, (void)kind, (void)value;
    if (self->read_count < LOOP_ARM_READS)
        self->reads[self->read_count++] = (loop_arm_access){(uint32_t)address, (uint32_t)size};
}

void loop_arm_enter(loop_arm *self, const hil_call *call, uint32_t stack_top)
{
    const uint32_t link = self->return_address | 1;
    for (int n = 0; n < 4; n++) {
        const uint32_t argument = (uint32_t)call->arguments[n];
        self->reg_write(self->engine, self->r0 + n, &argument);
    }
    self->reg_write(self->engine, self->sp, &stack_top);
    self->reg_write(self->engine, self->lr, &link);
}

static uint32_t arm_go_on(loop_arm *self, uint32_t address)
{
    self->end = ARM_ASLEEP; /* nothing else ends a run without a word */
    self->error = self->emu_start(self->engine, address | 1, 0, 0, 0);
    if (self->error) self->end = ARM_FAULT;
    self->reg_read(self->engine, self->pc, &address);
    return address;
}

uint32_t loop_arm_resume(loop_arm *self, uint32_t address, int64_t limit)
{
    self->instructions = 0;
    self->limit = limit;
    do address = arm_go_on(self, address);
    while (self->end == ARM_ASLEEP);
    return address;
}

int loop_arm_run(void *processor, hil_call *call)
{
    loop_arm *self = processor;
    loop_arm_enter(self, call, self->stack_top);
    loop_arm_resume(self, (uint32_t)call->address, self->call_limit);
    return self->end == ARM_RETURNED;
}

int loop_arm_idle(void *processor)
{
    loop_arm *self = processor;
    self->context_restore(self->engine, self->background);
    self->instructions = 0;
    self->limit = self->idle_limit;
    self->background_pc = arm_go_on(self, self->background_pc);
    self->context_save(self->engine, self->background);
    return self->end == ARM_AT_LIMIT || self->end == ARM_AT_STOP || self->end == ARM_ASLEEP;
}

static int arm_step(void *processor, const dvoc_input *input, dvoc_output *output)
{
    loop_arm *self = processor;
    memcpy(self->input, input, sizeof *input);
    if (!loop_arm_run(self, &self->step.call)) return LOOP_CONTROLLER_FAILED;
    memcpy(output, self->output, sizeof *output);
    if (self->instructions > self->step.most_instructions)
        self->step.most_instructions = self->instructions;
    return LOOP_OK;
}

loop_controller loop_arm_controller(loop_arm *self) { return (loop_controller){self, arm_step}; }
