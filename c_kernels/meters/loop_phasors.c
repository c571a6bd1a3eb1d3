#include "loop_phasors.h"

#include "../plant/plant_math.h"

/* The frame keeps its frequency under this voltage, as in a fault. */
#define LEAST_FOLLOWED 0.1
/* A smaller phasor has no angle, so what needs its angle is NaN. */
#define LEAST_PHASOR 1e-3

typedef struct { plant_vec phases[3], pos, neg; double squares[3]; } wave_phasors;

static loop_products products_plus(loop_products x, double k, loop_products y)
{
    return (loop_products){vec_add_scaled(x.turned, k, y.turned), x.square + k * y.square};
}

static loop_phasor_sample *ring_sample(const loop_phasors *self, int64_t n)
{
    return &self->ring[n % self->capacity];
}

static void set_frame_step(loop_phasors *self, double step)
{
    self->step = lesser(greater(step, 0.5 * self->nominal_step), 1.5 * self->nominal_step);
    self->turn = vec_unit(-2 * PLANT_PI * self->step);
    self->axis = vec_unit(-2 * PLANT_PI * fmod(ring_sample(self, self->newest)->turns, 1));
}

/* Turn the frame on by a sample, and integrate by the trapezoidal rule. */
static void integrate_waves(loop_phasors *self, const double *const waves[])
{
    const loop_phasor_sample *before = ring_sample(self, self->newest);
    loop_phasor_sample *next = ring_sample(self, ++self->newest);
    next->turns = before->turns + self->step;
    self->axis = vec_mul(self->axis, self->turn);
    for (int w = 0; w < self->wave_count; w++)
        for (int phase = 0; phase < 3; phase++) {
            const double x = waves[w][phase];
            const loop_products now = {vec_scale(x, self->axis), x * x};
            const loop_products sum = products_plus(before->now[w][phase], 1, now);
            next->now[w][phase] = now;
            next->integral[w][phase] =
                products_plus(before->integral[w][phase], self->step / 2, sum);
        }
    while (ring_sample(self, self->oldest + 1)->turns <= next->turns - 1) self->oldest++;
}

static wave_phasors phasors_of(const loop_phasors *self, int w)
{
    const loop_phasor_sample *end = ring_sample(self, self->newest);
    const loop_phasor_sample *early = ring_sample(self, self->oldest);
    const loop_phasor_sample *late = ring_sample(self, self->oldest + 1);
    /* The turn begins `cut` after the early sample. This is the trapezoid up to there. */
    const double cut = end->turns - 1 - early->turns;
    const double of_late = cut * cut / (2 * (late->turns - early->turns));

    wave_phasors x = {.pos = {0, 0}};
    for (int phase = 0; phase < 3; phase++) {
        loop_products mean = products_plus(end->integral[w][phase], -1, early->integral[w][phase]);
        mean = products_plus(mean, of_late - cut, early->now[w][phase]);
        mean = products_plus(mean, -of_late, late->now[w][phase]);
        x.phases[phase] = vec_scale(2, mean.turned);
        x.squares[phase] = greater(2 * mean.square, 0);
        const plant_vec axis = phase_axis(phase);
        x.pos = vec_add_scaled(x.pos, 1.0 / 3, vec_mul(x.phases[phase], axis));
        x.neg = vec_add_scaled(x.neg, 1.0 / 3, vec_mul(x.phases[phase], vec_conj(axis)));
    }
    return x;
}

static double median_step(const double *steps)
{
    double sorted[LOOP_MEDIAN_TURNS];
    for (int n = 0; n < LOOP_MEDIAN_TURNS; n++) {
        int place = n;
        for (; place > 0 && sorted[place - 1] > steps[n]; place--)
            sorted[place] = sorted[place - 1];
        sorted[place] = steps[n];
    }
    return sorted[LOOP_MEDIAN_TURNS / 2];
}

/* A phasor stands for the middle of its turn. Two of them give the frequency between those. */
static void end_turn(loop_phasors *self, plant_vec voltage)
{
    const double turns = ring_sample(self, self->newest)->turns;
    const double middle = (double)self->newest - 0.5 / self->step;
    if (lesser(vec_abs(voltage), vec_abs(self->last_turn.voltage)) > LEAST_FOLLOWED) {
        const plant_vec gained = vec_mul(voltage, vec_conj(self->last_turn.voltage));
        const double turned =
            turns - self->last_turn.turns + atan2(gained.im, gained.re) / (2 * PLANT_PI);
        self->steps[self->step_count++ % LOOP_MEDIAN_TURNS] =
            turned / (middle - self->last_turn.middle);
    }
    self->last_turn.voltage = voltage;
    self->last_turn.turns = turns;
    self->last_turn.middle = middle;
    set_frame_step(self, median_step(self->steps));
}

/* Fill the turn before the first sample, as if all had been steady and balanced. */
static void assume_steady(loop_phasors *self, const double *row)
{
    double phases[LOOP_MAX_WAVES][3];
    const double *const waves[] = {phases[0], phases[1], phases[2], phases[3]};
    set_frame_step(self, self->step);
    for (int n = 0; n < LOOP_MEDIAN_TURNS; n++) self->steps[n] = self->step;
    for (double back = ceil(1 / self->step) + 1; back > 0; back--) {
        const plant_vec earlier = vec_unit(-2 * PLANT_PI * self->step * back);
        for (int w = 0; w < self->wave_count; w++)
            vec_to_phases(vec_mul(vec_of_phases(&row[self->waves[w]]), earlier), phases[w]);
        integrate_waves(self, waves);
    }
}

static double largest_distortion(const wave_phasors *x)
{
    double most = 0;
    for (int phase = 0; phase < 3; phase++)
        most = greater(most, x->squares[phase] - vec_dot(x->phases[phase], x->phases[phase]));
    return sqrt(most);
}

/* The current's active and reactive parts. As for Q, a current that lags is positive. */
static plant_vec current_parts(plant_vec current, plant_vec voltage)
{
    const double size = vec_abs(voltage);
    return vec_scale(size < LEAST_PHASOR ? NAN : 1 / size, vec_mul(voltage, vec_conj(current)));
}

static double lead_deg(plant_vec current, plant_vec voltage)
{
    const plant_vec parts = current_parts(current, voltage);
    return vec_abs(current) < LEAST_PHASOR ? NAN : atan2(-parts.im, parts.re) * 180 / PLANT_PI;
}

static double phasor_signal(int signal, const wave_phasors *x, const wave_phasors *voltage,
                            plant_vec z_g)
{
    switch (signal) {
    case PHASOR_POS: return vec_abs(x->pos);
    case PHASOR_NEG: return vec_abs(x->neg);
    case PHASOR_DISTORTION: return largest_distortion(x);
    case PHASOR_POS_ACTIVE: return current_parts(x->pos, voltage->pos).re;
    case PHASOR_POS_REACTIVE: return current_parts(x->pos, voltage->pos).im;
    case PHASOR_NEG_ACTIVE: return current_parts(x->neg, voltage->neg).re;
    case PHASOR_NEG_REACTIVE: return current_parts(x->neg, voltage->neg).im;
    case PHASOR_NEG_LEAD_DEG: return lead_deg(x->neg, voltage->neg);
    case PHASOR_NEG_TERMINAL_LEAD_DEG:
        return lead_deg(x->neg, vec_sub(voltage->neg, vec_mul(z_g, x->neg)));
    case PHASOR_NEG_RATIO: {
        const double size = vec_abs(voltage->neg);
        return size < LEAST_PHASOR ? NAN : vec_abs(x->neg) / size;
    }
    default: return sqrt(x->squares[signal - PHASOR_A_RMS]);
    }
}

__attribute__((noinline)) void loop_phasors_take(loop_phasors *self, int64_t k, double *row)
{
    if (k < self->first) return;
    const int first = self->newest == 0;
    if (first) assume_steady(self, row);

    const double *waves[LOOP_MAX_WAVES] = {0};
    for (int w = 0; w < self->wave_count; w++) waves[w] = &row[self->waves[w]];
    integrate_waves(self, waves);

    wave_phasors found[LOOP_MAX_WAVES] = {phasors_of(self, 0)};
    for (int w = 1; w < self->wave_count; w++) found[w] = phasors_of(self, w);
    for (const loop_phasor_output *out = self->outputs; out < self->outputs + self->output_count;
         out++)
        row[out->column] = phasor_signal(out->signal, &found[out->wave], found, self->z_g);
    if (first || ring_sample(self, self->newest)->turns >= self->last_turn.turns + 1)
        end_turn(self, found[0].pos);
}
