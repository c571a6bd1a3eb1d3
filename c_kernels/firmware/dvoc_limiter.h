/* The current limiter: the factor rho that scales the current reference. With r = i_max / |i_ref|:
 *
 *   hard:    rho = min(1, r)
 *   smooth:  rho = -epsilon ln(exp(-1 / epsilon) + exp(-r / epsilon))
 *                = min(1, r) - epsilon log1p(exp(-|1 - r| / epsilon))
 *   none:    rho = 1
 *
 * The smooth formula turns negative for a huge reference, so it is held above half the hard one.
 */
#ifndef DVOC_LIMITER_H
#define DVOC_LIMITER_H

#include "dvoc_types.h"

enum dvoc_limiter_kind { DVOC_LIMITER_SMOOTH = 0, DVOC_LIMITER_HARD = 1, DVOC_LIMITER_NONE = 2 };

typedef struct { dvoc_word kind; dvoc_real i_max, epsilon, per_epsilon; } dvoc_limiter_gains;

dvoc_real dvoc_limiter_rho(const dvoc_limiter_gains *gains, dvoc_vec i_ref);

#endif
