/* A space vector in double: alpha + j beta, or d + j q. Per unit. */
#ifndef PLANT_VEC_H
#define PLANT_VEC_H

typedef struct { double re, im; } plant_vec;

#endif
