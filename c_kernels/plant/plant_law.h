/* The algebra of the continuous control law, in double. A rate is d/d(omega_b t). */
#ifndef PLANT_LAW_H
#define PLANT_LAW_H

#include "plant_vec.h"

typedef struct {
    plant_vec rotation; /* exp(-j (psi - pi/2)) */
    double kappa_1, kappa_2;
    double kp_v, ki_v, k_b, kp_i, ki_i;
    double c, l_i; /* what the feed-forward takes the filter to be */
    int limited;
    double i_max, epsilon; /* an epsilon of 0 gives the hard limiter */
} plant_law;

/* The limiter's factor, for a current reference of this magnitude. */
double plant_law_rho(const plant_law *law, double magnitude);

/* Its slope by that magnitude. */
double plant_law_rho_slope(const plant_law *law, double magnitude);

/* The rho in (0, 1] with rho = limiter(drive / |rho + leak (1 - rho)|), sought from `guess`. */
double plant_law_solve_rho(const plant_law *law, double drive, plant_vec leak, double guess);

/* (omega - 1) + j dE/dt, given s_ref - s. */
plant_vec plant_law_oscillator(const plant_law *law, double e_ref, plant_vec s_error);

#endif
