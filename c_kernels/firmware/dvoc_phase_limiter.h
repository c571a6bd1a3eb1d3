/* Phase limiter: the current limit for unbalanced faults. Everything is in the oscillator's frame.
 *
 * A pair of complex filters splits a vector x into its two sequences and a residue:
 *
 *   residue = x - plus - minus
 *   plus   += follow_plus residue
 *   minus   = exp(-2 j h) (minus + follow_minus residue)
 *
 * The sequences share the residue by their squares. If the smaller one took it all, a rise of x
 * could lower the amplitude. The limiter would then amplify a fast ring.
 *
 *   n = minus + residue |minus|^2 / (|plus|^2 + |minus|^2)
 *
 * With z = (x - n) n exp(2 j theta), the largest phase amplitude of x is
 *
 *   amplitude^2 = |x - n|^2 + |n|^2 + 2 max(Re z, -Re z / 2 + sqrt(3) |Im z| / 2)
 *
 * rho is the limiter's factor for the demand's amplitude. In a steady fault that is constant, so
 * the current stays a sine. It is never below a phase's present value, so it acts at once.
 *
 * rho scales the voltage loop's damping away, so a conductance outside it takes over. The sum is
 * scaled down where its amplitude would pass `peak`:
 *
 *   i_ref = rho demand - (1 - rho) kp (damping residue(e) + clamp surge e)
 *
 * The clamp takes up the surge that follows a fault's clearing. It rests in any steady state:
 *
 *   surge = max(|e|^2 - 1.1 max(|e - residue(e)|^2, 1), 0)
 *
 * The voltage integrator's input also loses
 *
 *   drop = (1 - rho) Im(k_b) (resistance (1 + 2 rho^3) residue(demand) + j negative minus(demand))
 *          + rho negative_r minus(demand)
 *
 * At the edge of the limit, 1 - rho is small though rho already swings with any DC offset. The term
 * in rho^3 keeps that offset damped.
 *
 * In a deep fault the power cannot flow, and its error would only drive the oscillator away from
 * the grid. So the oscillator gets a share of that error, min(1, rho / 0.7)^2.
 */
#ifndef DVOC_PHASE_LIMITER_H
#define DVOC_PHASE_LIMITER_H

#include "dvoc_limiter.h"
#include "dvoc_voltage_loop.h"

typedef struct { dvoc_real plus, minus; } dvoc_sequence_gains;

typedef struct {
    dvoc_sequence_gains demand, e; /* follow_plus and follow_minus */
    dvoc_vec turn;                 /* exp(-2 j h) */
    dvoc_real peak;
    dvoc_real damping;    /* the conductance, over the voltage loop's kp */
    dvoc_real clamp;      /* the conductance for each unit of surge, over the same */
    dvoc_real resistance; /* for the demand's residue, over Im(k_b). It makes DC offsets die away */
    dvoc_real negative;   /* the share of the reactance that the negative sequence does not meet */
    dvoc_real negative_r; /* a resistance that it meets whether the current is limited or not */
} dvoc_phase_limiter_gains;

typedef struct { dvoc_dq plus, minus; } dvoc_sequences;

typedef struct {
    dvoc_sequences demand, e;
    dvoc_real cut; /* 1 - rho, at the sample before */
} dvoc_phase_limiter_state;

/* What the limiter makes of a demand. */
typedef struct {
    dvoc_vec i_ref;
    dvoc_real rho;
    dvoc_vec drop; /* to be taken off the voltage integrator's input */
} dvoc_limited;

/* The set point that leaves the oscillator its share of the error in p. */
dvoc_real dvoc_phase_limiter_set_point(const dvoc_phase_limiter_state *state, dvoc_real p_set,
                                       dvoc_real p);

/* `axis` is exp(j theta). */
dvoc_limited dvoc_phase_limiter_step(dvoc_phase_limiter_state *state,
                                     const dvoc_phase_limiter_gains *gains,
                                     const dvoc_limiter_gains *limiter,
                                     const dvoc_voltage_gains *voltage, dvoc_vec demand, dvoc_vec e,
                                     dvoc_vec axis);

#endif
