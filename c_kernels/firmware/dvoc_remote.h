/* The firmware behind a byte interface, for the far end of a link. `self` is a dvoc_remote. */
#ifndef DVOC_REMOTE_H
#define DVOC_REMOTE_H

#include "dvoc.h"

typedef struct { dvoc_settings settings; dvoc_state state; } dvoc_remote;

/* `image` is a whole dvoc_remote. `input` and `output` are the bodies of the link's frames. */
void dvoc_remote_load(void *self, const uint8_t *image);
void dvoc_remote_step(void *self, const uint8_t *input, uint8_t *output);

/* Trip with the watchdog's fault. */
void dvoc_remote_halt(void *self);

#endif
