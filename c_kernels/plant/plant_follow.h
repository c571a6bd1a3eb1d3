/* Reduced models on their network, while something else moves their oscillators.
 *
 * An implicit step sees an inductor as a resistance and a source, so it is the algebra of 2 states
 * once more. In that, only the limiters are not linear. Each keeps its tangent, and the network its
 * factors, until a reference leaves the reach of its tangent. That makes it Newton's method where
 * the limiters move, and one pass through the factors where they do not.
 */
#ifndef PLANT_FOLLOW_H
#define PLANT_FOLLOW_H

#include "plant_fleet.h"

/* An angle whose sine and cosine are known, from which those of near ones follow. */
typedef struct { double angle; plant_vec axis; } plant_anchor;

plant_vec plant_anchor_axis(plant_anchor *anchor, double angle);

typedef struct {
    /* The limiter near i_ref = `about`, up to the square root of `reach`. */
    plant_vec about, rho_slope, i_offset;
    double reach, rho;
    plant_block i_slope;

    /* With that, and u for the voltage behind the step's impedance: i_ref = to_ref (drive - u), and
     * ig = admittance (drive - u) + ig_offset - j c e_ref, where drive = gain e_ref + drive_offset.
     */
    plant_block to_ref, admittance;
    plant_vec gain, drive_offset, ig_offset;

    double c, k_b; /* the model's, close at hand */
    plant_anchor anchor;
    plant_vec e_ref, history; /* of this stage. u is the bus's voltage less the second */
    plant_vec axis, before;   /* at this stage; and ig at the start, in the oscillator's frame */
    plant_vec drive;          /* with the history */
    plant_vec v;              /* the matched voltage at which the tangent was taken */
} plant_tangent;

typedef struct {
    double h;    /* of a step */
    double pace; /* one over the length of a stage, or 0 with 2 states */
    int calm;    /* for so many steps, the currents have moved little. Clear it at any jump */
    plant_tangent *tangents;
    plant_block *factors;
    plant_vec *history;             /* room for the network's unknowns */
    const plant_balanced *factored; /* the network that the factors are of, at this offset: */
    double omega_offset;
} plant_follower;

/* Begin afresh, with steps of h. */
void plant_follow_forget(const plant_fleet *fleet, plant_follower *follower, double h);

/* With 2 states: fit the rest of x, and the points, to its oscillators. Returns 0 on a failure. */
int plant_follow_settle(const plant_fleet *fleet, plant_follower *follower,
                        const plant_inputs *inputs, double *x, plant_point *points);

/* The share of a step at which its first stage lies. */
double plant_follow_first_stage(void);

/* Step from x to `next`, which has its delta and e_ref already. They move in straight lines. The
 * inputs are those of the first stage and of the end. The methods are L-stable and of second order.
 * While it is calm, `next` must still have the unknowns of the step before x.
 */
int plant_follow_step(const plant_fleet *fleet, plant_follower *follower,
                      const plant_inputs inputs[2], const double *x, double *next,
                      plant_point *points);

#endif
