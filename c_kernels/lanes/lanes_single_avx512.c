/* A build names each object after its source, so the vector modules cannot share one. */
#include "lanes_single.c"
