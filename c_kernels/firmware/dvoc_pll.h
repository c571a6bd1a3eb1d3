/* Phase-locked loop: while the gates are off, it moves the oscillator onto the bus voltage e.
 *
 *   error     = Im(e exp(-j theta)) / |e|
 *   integral += ki error
 *   theta    += h (1 + integral + kp error)
 *   E        += follow (|e| - E)
 *
 * The oscillator's omega_offset holds the integral, so it reads as the bus frequency.
 */
#ifndef DVOC_PLL_H
#define DVOC_PLL_H

#include "dvoc_oscillator.h"

typedef struct {
    dvoc_real kp, ki, follow;
    dvoc_real tolerance; /* the largest |e - E exp(j theta)| that counts as matched */
    dvoc_span sample;
} dvoc_pll_gains;

/* Returns 1 if the oscillator's voltage matches e, else 0. */
dvoc_word dvoc_pll_step(dvoc_oscillator_state *state, const dvoc_pll_gains *gains, dvoc_vec e);

#endif
