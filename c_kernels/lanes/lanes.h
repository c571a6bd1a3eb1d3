/* The quiet stretch, with one case in each lane of a vector: eight with AVX2, and else four. */
#ifndef LANES_H
#define LANES_H

/* Write this build's loop_lanes. */
void lanes_describe(void *lanes);

#endif
