#include "dvoc_island.h"

#include "dvoc_math.h"

#define FREE_PERIODS 4
#define MOST_DOUBT 5
#define PER_TURN 0.15915494f

/* A sample does one of these, so that no step is much the longest. */
enum { TO_BEGIN = 0, TO_PROBE = 1, TO_JUDGE = 2 };

void dvoc_island_reset(dvoc_island_state *state)
{
    const dvoc_word none = {0};
    const dvoc_real zero = dvoc_constant(0.0f);
    state->task = state->doubt = state->free = none;
    state->size = state->bend = zero;
    state->mean = state->sum = state->u = state->dip = zero;
    state->probe = state->turn = state->w = dvoc_vector(zero, zero);
}

dvoc_real dvoc_island_probe(const dvoc_island_state *state) { return state->probe.im; }

/* The next three each return the state after their task. */

/* As the doubt rises from 0, the probe is 1, 1, 1, 4, 9 and 16 times its least. */
static dvoc_island_state period_begun(dvoc_island_state x, const dvoc_island_gains *gains)
{
    const dvoc_real zero = dvoc_constant(0.0f);
    const dvoc_real root = dvoc_from_word(dvoc_pick_word(x.doubt > 2, x.doubt - 1, 1));
    x.mean += PER_TURN * x.turn.im * x.sum;
    const dvoc_real step = gains->step * (1.0f + x.mean);

    x.turn = dvoc_vector(1.0f - 0.5f * step * step, step);
    x.size = gains->probe * root * root;
    x.bend = 2.0f / x.size;
    x.probe = dvoc_vector(x.size, zero);
    x.sum = x.u = x.dip = x.w.re = x.w.im = zero;
    x.task += 1;
    return x;
}

static dvoc_island_state answer_taken(dvoc_island_state x, const dvoc_island_gains *gains,
                                      dvoc_real omega_offset, dvoc_vec e)
{
    const dvoc_real change = omega_offset - x.mean, square = x.probe.im * x.probe.im;
    const dvoc_vec probe = x.probe;
    x.sum += change;
    x.u += square;
    x.w = dvoc_add_scaled(x.w, change, dvoc_vector(probe.im, probe.re - x.size + x.bend * square));
    x.dip += dvoc_positive(gains->e_squared_min - dvoc_norm2(e));
    x.probe = dvoc_mul(probe, x.turn);
    if (dvoc_any(probe.im < 0.0f))
        x.task = dvoc_pick_word((probe.im < 0.0f) & (x.probe.im >= 0.0f), TO_JUDGE, x.task);
    return x;
}

/* k is taken times |W|^2, and without the sign of its imaginary part. */
static dvoc_island_state period_judged(dvoc_island_state x, const dvoc_island_gains *gains,
                                       dvoc_word withheld)
{
    const dvoc_real size = dvoc_norm2(x.w), least = gains->least * size;
    const dvoc_vec k = dvoc_vector(x.u * x.w.im, dvoc_abs(x.u * x.w.re - size));
    const dvoc_word tells = dvoc_pick_word(x.dip > 0.0f, 0, 1);
    const dvoc_word open = dvoc_pick_word((k.re > least) & (k.im < 2.0f * k.re), 0, tells);
    const dvoc_word free =
        dvoc_pick_word((dvoc_abs(k.re) < least) & (k.im < 2.0f * least), open, 0);
    const dvoc_word more = x.doubt + 1 + 2 * free;

    x.doubt = dvoc_pick_word(withheld != 0, free, open) *
              dvoc_pick_word(more < MOST_DOUBT, more, MOST_DOUBT);
    x.free = free * (x.free + 1);
    x.task -= TO_JUDGE - TO_BEGIN;
    return x;
}

/* The state becomes x in each case whose task was that one. */
static inline void keep_task(dvoc_island_state *state, dvoc_word was, uint32_t task,
                             dvoc_island_state x)
{
    state->task = dvoc_pick_word(was == task, x.task, state->task);
    state->doubt = dvoc_pick_word(was == task, x.doubt, state->doubt);
    state->free = dvoc_pick_word(was == task, x.free, state->free);
    state->probe.re = dvoc_pick(was == task, x.probe.re, state->probe.re);
    state->probe.im = dvoc_pick(was == task, x.probe.im, state->probe.im);
    state->turn.re = dvoc_pick(was == task, x.turn.re, state->turn.re);
    state->turn.im = dvoc_pick(was == task, x.turn.im, state->turn.im);
    state->w.re = dvoc_pick(was == task, x.w.re, state->w.re);
    state->w.im = dvoc_pick(was == task, x.w.im, state->w.im);
    state->size = dvoc_pick(was == task, x.size, state->size);
    state->bend = dvoc_pick(was == task, x.bend, state->bend);
    state->mean = dvoc_pick(was == task, x.mean, state->mean);
    state->sum = dvoc_pick(was == task, x.sum, state->sum);
    state->u = dvoc_pick(was == task, x.u, state->u);
    state->dip = dvoc_pick(was == task, x.dip, state->dip);
}

uint32_t dvoc_island_step(dvoc_island_state *state, const dvoc_island_gains *gains,
                          dvoc_real omega_offset, dvoc_vec e, dvoc_word withheld)
{
    const dvoc_word was = state->task;
    if (dvoc_any(was == TO_PROBE))
        keep_task(state, was, TO_PROBE, answer_taken(*state, gains, omega_offset, e));
    if (dvoc_all(was == TO_PROBE)) return DVOC_FAULT_NONE;
    if (dvoc_any(was == TO_BEGIN)) keep_task(state, was, TO_BEGIN, period_begun(*state, gains));
    if (dvoc_any(was == TO_JUDGE))
        keep_task(state, was, TO_JUDGE, period_judged(*state, gains, withheld));
    return dvoc_any(state->free >= FREE_PERIODS) ? DVOC_FAULT_ISLAND : DVOC_FAULT_NONE;
}
