#include "dvoc_remote.h"

static void copy_bytes(void *to, const void *from, uint32_t size)
{
    for (uint32_t n = 0; n < size; n++) ((uint8_t *)to)[n] = ((const uint8_t *)from)[n];
}

void dvoc_remote_load(void *self, const uint8_t *image)
{
    copy_bytes(self, image, sizeof(dvoc_remote));
}

void dvoc_remote_step(void *self, const uint8_t *input, uint8_t *output)
{
    dvoc_remote *remote = self;
    dvoc_input given;
    dvoc_output answer;
    copy_bytes(&given, input, sizeof given);
    dvoc_step(&remote->state, &remote->settings, &given, &answer);
    copy_bytes(output, &answer, sizeof answer - sizeof answer.commands);
}

void dvoc_remote_halt(void *self)
{
    dvoc_supervisor_trip(&((dvoc_remote *)self)->state.supervisor, DVOC_FAULT_WATCHDOG);
}
