/* Running loops by quiet stretches wherever they can be, and by the ordinary step in between. */
#ifndef LOOP_QUIET_H
#define LOOP_QUIET_H

#include "loop.h"
#include "loop_sampled.h"
#include "loop_stretch.h"

/* `system` is NULL unless it is the built-in firmware, with ideal sensors and a whole sample of
 * delay, on a lone averaged inverter and a clean source.
 */
typedef struct {
    loop *loop;
    loop_sampled *system;
    int64_t until;
    int status; /* the loop_status with which it stopped short, or LOOP_OK */
} loop_case;

/* Scratch space. */
typedef struct {
    loop_stretch_log log;
    double columns[LOOP_SIGNALS][LOOP_CELLS];
} loop_quiet;

/* Step each case until its `until`, or until its ring is full. `wide` runs several at once. */
void loop_quiet_run(loop_quiet *scratch, loop_case *cases, int count, loop_lanes wide);

int loop_has_avx2(void);

#endif
