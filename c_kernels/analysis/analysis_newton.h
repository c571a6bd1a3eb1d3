/* Numerical Jacobians, and Newton's method. A matrix is stored column by column. */
#ifndef ANALYSIS_NEWTON_H
#define ANALYSIS_NEWTON_H

typedef struct {
    int size;
    void (*f)(void *context, const double *x, double *y);
    void *context;
    double step;      /* of the differences */
    double *jacobian; /* room for size x size values */
} analysis_function;

void analysis_jacobian(const analysis_function *function, const double *x);

/* Move x to a root. Returns 0 on a stall, and else the sign of the Jacobian's determinant. */
int analysis_find_root(const analysis_function *function, double *x, double tolerance);

#endif
