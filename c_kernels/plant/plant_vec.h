/* A space vector in double: alpha + j beta, or d + j q. Per unit. */
#ifndef PLANT_VEC_H
#define PLANT_VEC_H

#ifndef PLANT_REAL
#define PLANT_REAL double
#endif
typedef PLANT_REAL plant_real;

typedef struct { plant_real re, im; } plant_vec;

#endif
