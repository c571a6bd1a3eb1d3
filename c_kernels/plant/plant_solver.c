#include "plant_solver.h"

#include <string.h>

#include "plant_blocks.h"

enum { STAGES = 6, MOST_ATTEMPTS = 100000, ROUGH_SAMPLES = 10 };
enum { KEPT_FROM, KEPT_TO, KEPT_BENDS, KEPT_STATES = KEPT_BENDS + 2 };
enum { ROOM_RATES, ROOM_DRIFT, ROOM_TRIAL, ROOM_MASS, ROOM_STAGES };
enum { ROOM_STATES = ROOM_STAGES + STAGES };

#define SHORTEST_STEP 1e-6 /* in samples. It is always kept, to get past a limiter's corner */
#define IMPLICIT_ANGLE 0.04   /* the longest implicit step */
#define NETWORK_TOLERANCE 1e-4 /* of a value, or of 1 pu if that is more */
#define REFERENCE_WEIGHT 0.1   /* an error in i_ref is a smaller one in any voltage */

static const double STAGE_TIME[STAGES] = {0, 0.386, 0.21, 0.63, 1, 1};
static const double STAGE_DRIFT[STAGES] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
static const double STAGE_STATE[STAGES][STAGES - 1] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1}};
static const double STAGE_RATE[STAGES][STAGES - 1] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054}};
static const double BEND[2][STAGES - 1] = {
    {10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
     1.025137723295662},
    {-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
     -6.594389125716872}};

static inline double *kept_state(const plant_solver *self, int number)
{
    return self->kept + number * self->fleet->length;
}

static inline double *room_state(const plant_solver *self, int number)
{
    return self->room + number * self->fleet->length;
}

/* A model's slopes by each of its values: those of its rates, and of its ig. An inverse follows. */
static inline double *slopes_of(const plant_solver *self, int unit, int n)
{
    return room_state(self, ROOM_STATES) + unit * n * (2 * n + 2);
}

static inline double *inverse_of(const plant_solver *self, int unit, int n)
{
    return slopes_of(self, unit, n) + n * (n + 2);
}

int plant_solver_kept(const plant_fleet *fleet)
{
    return KEPT_STATES * fleet->length + fleet->count;
}

int plant_solver_room(const plant_fleet *fleet)
{
    return ROOM_STATES * fleet->length + fleet->count * fleet->size * (2 * fleet->size + 2);
}

static inline void add_row(double *restrict sum, double weight, const double *restrict row, int n)
{
    for (int k = 0; k < n; k++) sum[k] += weight * row[k];
}

/* Gauss-Jordan elimination in place, with partial pivoting. */
static inline void invert(int n, double a[n][n])
{
    int pivots[PLANT_MAX_ORDER];
    for (int m = 0; m < n; m++) {
        int best = m;
        for (int k = m + 1; k < n; k++)
            if (fabs(a[k][m]) > fabs(a[best][m])) best = k;
        pivots[m] = best;

        double row[PLANT_MAX_ORDER];
        const double per_pivot = 1 / a[best][m];
        a[best][m] = 1;
        for (int k = 0; k < n; k++) row[k] = a[best][k] * per_pivot;
        for (int k = 0; k < n; k++) a[best][k] = a[m][k];
        for (int k = 0; k < n; k++) {
            const double factor = a[k][m];
            a[k][m] = 0;
            if (factor != 0) add_row(a[k], -factor, row, n);
        }
        for (int k = 0; k < n; k++) a[m][k] = row[k];
    }
    for (int m = n - 1; m >= 0; m--)
        for (int k = 0; k < n && pivots[m] != m; k++) {
            const double swapped = a[k][m];
            a[k][m] = a[k][pivots[m]];
            a[k][pivots[m]] = swapped;
        }
}

/* A model's rates on a bus without voltage. Returns its ig. */
static inline plant_vec own_rates(const plant_solver *self, int order, const plant_inputs *inputs,
                                  int unit, const double *x, double *rates)
{
    double *rho = kept_state(self, KEPT_STATES) + unit;
    plant_point point;
    point.rho = *rho;
    plant_model_rates(&self->fleet->models[unit], order, plant_fleet_s_ref(inputs, unit),
                      inputs->omega_offset, x, &point, rates);
    *rho = point.rho;
    return point.ig;
}

static inline void take_slopes(const plant_solver *self, int order, int n,
                               const plant_inputs *inputs, int unit, const double *x,
                               const double *rates, plant_vec ig)
{
    double *slopes = slopes_of(self, unit, n), moved[PLANT_MAX_ORDER];
    for (int m = 0; m < n; m++, slopes += n + 2) {
        for (int k = 0; k < n; k++) moved[k] = x[k];
        moved[m] += 1e-8;
        const double per_move = 1 / (moved[m] - x[m]);
        const plant_vec change = vec_sub(own_rates(self, order, inputs, unit, moved, slopes), ig);
        for (int k = 0; k < n; k++) slopes[k] = (slopes[k] - rates[k]) * per_move;
        *(plant_vec *)(slopes + n) = vec_scale(per_move, change);
    }
}

/* The right side of every equation. With `sloped`, the models' slopes are taken too. */
static inline void all_rates(const plant_solver *self, int order, int n, const plant_inputs *inputs,
                             const double *x, double *rates, int sloped)
{
    const plant_fleet *fleet = self->fleet;
    const plant_vec *z = plant_fleet_unknowns(fleet, x);
    plant_vec *sums = plant_fleet_unknowns(fleet, rates);
    plant_fleet_network_rates(fleet, inputs, z, sums);
    for (int unit = 0; unit < fleet->count; unit++, x += n, rates += n) {
        const plant_port *port = &fleet->ports[unit];
        const plant_vec ig = own_rates(self, order, inputs, unit, x, rates);
        const double pull = port->turns * fleet->models[unit].circuit[2][4];
        if (sloped) take_slopes(self, order, n, inputs, unit, x, rates, ig);
        ((plant_vec *)rates)[1] = vec_add_scaled(((plant_vec *)rates)[1], pull, z[port->node]);
        sums[port->node] = vec_add_scaled(sums[port->node], port->weight, ig);
    }
}

/* The rates at the start of a step, and their slopes by the values and by time. */
static inline void take_tangent(const plant_solver *self, int order, int n)
{
    double *rates = room_state(self, ROOM_RATES), *drift = room_state(self, ROOM_DRIFT);
    plant_inputs inputs = self->inputs(self->context, self->end);
    all_rates(self, order, n, &inputs, kept_state(self, KEPT_TO), rates, 1);
    if (!self->drifts) return;

    const double span = 1e-8 * greater(self->end, 1e3);
    inputs = self->inputs(self->context, self->end + span);
    all_rates(self, order, n, &inputs, kept_state(self, KEPT_TO), drift, 0);
    for (int k = 0; k < self->fleet->length; k++) drift[k] = (drift[k] - rates[k]) * (1 / span);
}

/* What a change of a model's values does to its ig. */
static inline plant_vec current_change(const plant_solver *self, int order, int unit,
                                       const double *change)
{
    if (order != 2) return vec(change[2], change[3]);
    const int n = PLANT_LEAST_VALUES;
    const double *slopes = slopes_of(self, unit, n) + n;
    plant_vec sum = vec(0, 0);
    for (int m = 0; m < n; m++, slopes += n + 2)
        sum = vec_add_scaled(sum, change[m], *(const plant_vec *)slopes);
    return sum;
}

/* Factor  pace mass - slopes. To the network, each model is then an admittance. */
static inline void factor_step(const plant_solver *self, int order, int n, double pace)
{
    const plant_fleet *fleet = self->fleet;
    const double omega_offset = self->inputs(self->context, self->end).omega_offset;
    plant_fleet_load(fleet, vec(pace, omega_offset), self->factors);
    for (int unit = 0; unit < fleet->count; unit++) {
        const double *slopes = slopes_of(self, unit, n), pull = fleet->models[unit].circuit[2][4];
        double(*inverse)[n] = (double(*)[n])inverse_of(self, unit, n);
        for (int m = 0; m < n; m++)
            for (int k = 0; k < n; k++)
                inverse[m][k] = (k == m && k < order ? pace : 0) - slopes[m * (n + 2) + k];
        invert(n, inverse);
        const plant_block y = {vec_scale(-pull, current_change(self, order, unit, inverse[2])),
                               vec_scale(-pull, current_change(self, order, unit, inverse[3]))};
        plant_fleet_connect(fleet, unit, y, self->factors);
    }
    plant_sparse_factor(&fleet->network->sparsity, self->factors);
}

/* Replace a right side by the solution. */
static inline void solve_step(const plant_solver *self, int order, int n, double *x)
{
    const plant_fleet *fleet = self->fleet;
    plant_vec *z = plant_fleet_unknowns(fleet, x);
    for (int unit = 0; unit < fleet->count; unit++) {
        const plant_port *port = &fleet->ports[unit];
        const double *inverse = inverse_of(self, unit, n);
        double sum[PLANT_MAX_ORDER] = {0};
        for (int m = 0; m < n; m++) add_row(sum, x[unit * n + m], inverse + m * n, n);
        for (int k = 0; k < n; k++) x[unit * n + k] = sum[k];
        z[port->node] =
            vec_add_scaled(z[port->node], port->weight, current_change(self, order, unit, sum));
    }
    plant_sparse_solve(&fleet->network->sparsity, self->factors, z);
    for (int unit = 0; unit < fleet->count; unit++) {
        const plant_port *port = &fleet->ports[unit];
        const double *inverse = inverse_of(self, unit, n);
        const double pull = port->turns * fleet->models[unit].circuit[2][4];
        const plant_vec v = vec_scale(pull, z[port->node]);
        add_row(x + unit * n, v.re, inverse + 2 * n, n);
        add_row(x + unit * n, v.im, inverse + 3 * n, n);
    }
}

/* That of the worst model, over the tolerance. The network's own can shorten a step to a sample, and
 * no further: what rings faster than that is damped, unless the inverters feel it.
 */
static inline double error_of(const plant_solver *self, int order, int n, double h,
                              const double *x, const double *error)
{
    const plant_fleet *fleet = self->fleet;
    const plant_vec *z = plant_fleet_unknowns(fleet, x), *off = plant_fleet_unknowns(fleet, error);
    double worst = 0, network = 0, sum = 0;
    for (int unit = 0; unit < fleet->count; unit++, error += n) {
        double squares = 0;
        for (int k = 0; k < n; k++)
            squares += error[k] * error[k] * (k < order ? 1 : REFERENCE_WEIGHT * REFERENCE_WEIGHT);
        worst = greater(worst, squares);
        sum += squares;
    }
    for (int k = 0; h > 1 && k < fleet->network->sparsity.size; k++)
        if (fleet->network->mass[k] > 0)
            network = greater(network, vec_dot(off[k], off[k]) / (1 + vec_dot(z[k], z[k])));
    network = lesser(sqrt(network) / NETWORK_TOLERANCE, h * h * h * h);
    return sum < INFINITY ? greater(sqrt(worst / order) / self->tolerance, network) : INFINITY;
}

/* A weighted sum of the first stages, in four places. */
static inline void sum_stages(const double *weights, int count, const double *stages, int length,
                              double sum[4])
{
    for (int k = 0; k < 4; k++) sum[k] = 0;
    for (int m = 0; m < count; m++) add_row(sum, weights[m], stages + m * length, 4);
}

/* Try one step, and keep it if it is good enough. Returns its error over the tolerance. */
static inline double attempt(plant_solver *self, int order, int n, double h)
{
    const int length = self->fleet->length;
    const double per_span = 1 / (h * self->angle), *mass = room_state(self, ROOM_MASS);
    double *from = kept_state(self, KEPT_FROM), *to = kept_state(self, KEPT_TO);
    double *x = room_state(self, ROOM_TRIAL);
    const double *stages = room_state(self, ROOM_STAGES), *last = stages + (STAGES - 1) * length;
    factor_step(self, order, n, 4 * per_span);

    for (int s = 0; s < STAGES; s++) {
        double *drive = room_state(self, ROOM_STAGES + s);
        if (s) {
            const plant_inputs inputs = self->inputs(self->context, self->end + STAGE_TIME[s] * h);
            for (int k = 0; k < length; k += 4) {
                double sum[4];
                sum_stages(STAGE_STATE[s], s, stages + k, length, sum);
                for (int m = 0; m < 4; m++) x[k + m] = to[k + m] + sum[m];
            }
            all_rates(self, order, n, &inputs, x, drive, 0);
            for (int k = 0; k < length; k += 4) {
                double sum[4];
                sum_stages(STAGE_RATE[s], s, stages + k, length, sum);
                for (int m = 0; m < 4; m++) drive[k + m] += per_span * mass[k + m] * sum[m];
            }
        } else {
            memcpy(drive, room_state(self, ROOM_RATES), (size_t)length * sizeof *drive);
        }
        if (self->drifts) add_row(drive, STAGE_DRIFT[s] * h, room_state(self, ROOM_DRIFT), length);
        solve_step(self, order, n, drive);
    }
    double error = error_of(self, order, n, h, x, last);
    if (h <= SHORTEST_STEP && error < INFINITY) error = lesser(error, 0.1);
    if (!(error <= 1)) return error;

    for (int k = 0; k < length; k++) {
        from[k] = to[k];
        to[k] = x[k] + last[k];
    }
    for (int b = 0; b < 2; b++)
        for (int k = 0; k < length; k += 4)
            sum_stages(BEND[b], STAGES - 1, stages + k, length,
                       kept_state(self, KEPT_BENDS + b) + k);
    self->begin = self->end;
    self->end += h;
    return error;
}

/* It ends on a sample, where the models then are just on their limiters' curves. The follower begins
 * afresh, so that a look ahead by a copy of the solver changes nothing.
 */
__attribute__((noinline)) static int step_implicitly(plant_solver *self)
{
    const plant_fleet *fleet = self->fleet;
    double *from = kept_state(self, KEPT_FROM), *to = kept_state(self, KEPT_TO);
    const double sample = floor(self->end + 0.01) + 1;
    const double steps = ceil((sample - self->end) * self->angle / IMPLICIT_ANGLE);
    const double h = (sample - self->end) / steps, span = h * self->angle;
    const plant_inputs now = self->inputs(self->context, self->end);
    const plant_inputs inputs[2] = {
        self->inputs(self->context, self->end + plant_follow_first_stage() * h),
        self->inputs(self->context, self->end + h)};
    memcpy(from, to, (size_t)fleet->length * sizeof *to);
    memset(kept_state(self, KEPT_BENDS), 0, (size_t)(2 * fleet->length) * sizeof *to);
    for (int unit = 0; unit < fleet->count; unit++) {
        double rates[PLANT_MAX_ORDER], *own = to + unit * fleet->size;
        own_rates(self, fleet->order, &now, unit, own, rates);
        add_row(own, span, rates, 2);
    }
    plant_follow_forget(fleet, self->follower, span);
    self->begin = self->end;
    self->end = steps > 1 ? self->end + h : sample;
    self->next = h / 10;
    return plant_follow_step(fleet, self->follower, inputs, from, to, self->points);
}

/* Among many inverters, an attempt is dear and a corner is never far. */
static inline int is_creeping(const plant_solver *self)
{
    const double most = (6 + 300.0 / self->fleet->count) * greater(self->angle / IMPLICIT_ANGLE, 1);
    return self->fleet->order < PLANT_MAX_ORDER &&
           (self->attempts > most || self->next < SHORTEST_STEP);
}

static inline int solve_to(plant_solver *self, double time, int order, int n)
{
    for (double error = 0; self->end < time;) {
        const double sample = floor(self->end);
        if (is_creeping(self)) self->rough_until = sample + ROUGH_SAMPLES;
        if (self->end < self->rough_until) {
            if (!step_implicitly(self)) return 0;
            error = 0;
        } else {
            if (self->attempts > MOST_ATTEMPTS || self->next < SHORTEST_STEP / 1000) return 0;
            if (error <= 1) take_tangent(self, order, n);
            error = attempt(self, order, n, self->next);
            const double factor = lesser(greater(0.9 / sqrt(sqrt(error)), 0.2), 6);
            self->next = lesser(self->next * factor, self->longest);
        }
        self->attempts = floor(self->end) > sample ? 0 : self->attempts + 1;
    }
    return 1;
}

void plant_solver_start(plant_solver *self, const double *x, double first_step)
{
    const plant_fleet *fleet = self->fleet;
    double *mass = room_state(self, ROOM_MASS);
    plant_vec *of_network = plant_fleet_unknowns(fleet, mass);
    memcpy(kept_state(self, KEPT_TO), x, (size_t)fleet->length * sizeof *x);
    for (int k = 0; k < fleet->count * fleet->size; k++) mass[k] = k % fleet->size < fleet->order;
    for (int k = 0; k < fleet->network->sparsity.size; k++)
        of_network[k] = vec(fleet->network->mass[k], fleet->network->mass[k]);
    self->begin = -1;
    self->end = self->attempts = self->rough_until = 0;
    self->next = first_step;
}

/* A copy for each order, so that the loops over a model's values unroll. */
PLANT_HOT __attribute__((noinline)) static int step_on(plant_solver *self, double time)
{
    if (self->fleet->order == 2) return solve_to(self, time, 2, PLANT_LEAST_VALUES);
    if (self->fleet->order == 4) return solve_to(self, time, 4, PLANT_LEAST_VALUES);
    return solve_to(self, time, PLANT_MAX_ORDER, PLANT_MAX_ORDER);
}

int plant_solver_at(plant_solver *self, double time, double *restrict x)
{
    if (self->end < time && !step_on(self, time)) return 0;
    const double *from = kept_state(self, KEPT_FROM), *to = kept_state(self, KEPT_TO);
    const double *bend = kept_state(self, KEPT_BENDS), *twist = kept_state(self, KEPT_BENDS + 1);
    const double s = (time - self->begin) / (self->end - self->begin), rest = 1 - s;
    for (int k = 0, length = self->fleet->length; k < length; k++)
        x[k] = rest * from[k] + s * (to[k] + rest * (bend[k] + s * twist[k]));
    return 1;
}
