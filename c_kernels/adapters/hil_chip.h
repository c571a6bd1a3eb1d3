/* What the bench and the code that it adds to a firmware's sources tell each other. */
#ifndef HIL_CHIP_H
#define HIL_CHIP_H

#include <stdint.h>

/* A function of the firmware, and the integers or addresses that it is given. */
typedef struct { uint64_t address, arguments[4]; } hil_call;

enum hil_remark_kind {
    HIL_WAITED,      /* a loop waited for the hardware during the start, and was ended */
    HIL_IDLES,       /* the start ended in this endless loop */
    HIL_DIVIDED_BY_0,
    HIL_OVERFLOWED,  /* a value did not fit its integer, and became what it does on the chip */
    HIL_MISCONVERTED /* the same, but it became what it does on this computer */
};

/* Something that happened at one line of the sources, with the first value that it happened to. */
typedef struct { int kind, line; const char *file; double value, result; } hil_remark;

#define HIL_MOST_REMARKS 32

typedef struct {
    hil_remark remarks[HIL_MOST_REMARKS];
    int remark_count;
    int called_rom;
    hil_remark stuck; /* the loop that a call never left, if it has a file */
    uint64_t caller;  /* of the function that has that loop, if the loop is endless */
    /* The sources call this after each write to a register that sets or clears pins. */
    void (*settle)(void *pins);
    void *pins;
} hil_chip;

#endif
