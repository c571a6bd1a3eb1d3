/* The last words of a process that a user's code has crashed, or hung until SIGUSR2 came.
 *
 * They are an int64 with the sample, or INT64_MIN for none. Then, for each frame of the stack from
 * the innermost, a uint64 with its place in its library, and that library's path, ended by 0.
 * On Windows they have no frames, and a process that hangs calls abort.
 */
#ifndef LOOP_CRASH_H
#define LOOP_CRASH_H

#include <stdint.h>

/* Have them written to this descriptor, or to none for -1. `sample` may be NULL. */
void loop_crash_watch(int descriptor, const int64_t *sample);

#endif
