/* TI's IQmath: 32-bit numbers with q bits after the point. _IQ24sin(x) becomes hil_iq_sin(24, x).
 *
 * Products are exact. The other functions are computed in double and rounded, where TI's library
 * uses tables, so their last bits can differ from the chip's.
 */
#define HIL_TURN 6.283185307179586477L

HIL_INLINE double hil_real_of(int q, int x) { return (double)x / (double)(1LL << q); }

HIL_INLINE int hil_iq_of(int q, double x)
{
    x = __builtin_floor(x * (double)(1LL << q) + (double)0.5L);
    return x >= (double)0x7FFFFFFF ? 0x7FFFFFFF : x > -(double)0x80000000 ? (int)x : -0x7FFFFFFF - 1;
}

HIL_INLINE int hil_iq_from(int from, int to, int x)
{
    return from > to ? x >> (from - to) : (int)((unsigned)x << (to - from));
}

HIL_INLINE int hil__IQmpy(int a, int b, int q) { return (int)((long long)a * b >> q); }
HIL_INLINE int hil__IQxmpy(int a, int b, int q) { return (int)((long long)a * b >> (32 - q)); }
HIL_INLINE int hil__IQsat(int x, int most, int least) { return hil_saturated(x, least, most); }

HIL_INLINE float hil_iq_toF(int q, int x) { return (float)hil_real_of(q, x); }
HIL_INLINE double hil_iq_toD(int q, int x) { return hil_real_of(q, x); }
HIL_INLINE int hil_iq_mpy(int q, int a, int b) { return hil__IQmpy(a, b, q); }
HIL_INLINE int hil_iq_mpyI32(int q, int a, int b) { return hil__IQmpy(a, b, 0); }
HIL_INLINE int hil_iq_int(int q, int x) { return (int)(x / (1LL << q)); }
HIL_INLINE int hil_iq_frac(int q, int x) { return (int)(x % (1LL << q)); }
HIL_INLINE int hil_iq_mpyI32int(int q, int a, int b) { return (int)((long long)a * b / (1LL << q)); }
HIL_INLINE int hil_iq_mpyI32frac(int q, int a, int b) { return (int)((long long)a * b % (1LL << q)); }

HIL_INLINE int hil_iq_mpyIQX(int q, int a, int q_a, int b, int q_b)
{
    return hil__IQxmpy(a, b, q + 32 - q_a - q_b);
}

HIL_INLINE int hil_iq_rmpy(int q, int a, int b)
{
    return (int)(((long long)a * b + (1LL << (q - 1))) >> q);
}

HIL_INLINE int hil_iq_rsmpy(int q, int a, int b)
{
    return hil_saturated(((long long)a * b + (1LL << (q - 1))) >> q, -0x80000000LL, 0x7FFFFFFF);
}

HIL_INLINE int hil_iq_div(int q, int a, int b)
{
    const long long quotient = b ? a * (1LL << q) / b : a < 0 ? -0x80000000LL : 0x7FFFFFFF;
    return hil_saturated(quotient, -0x80000000LL, 0x7FFFFFFF);
}

HIL_INLINE int hil_iq_sin(int q, int x) { return hil_iq_of(q, __builtin_sin(hil_real_of(q, x))); }
HIL_INLINE int hil_iq_cos(int q, int x) { return hil_iq_of(q, __builtin_cos(hil_real_of(q, x))); }
HIL_INLINE int hil_iq_exp(int q, int x) { return hil_iq_of(q, __builtin_exp(hil_real_of(q, x))); }
HIL_INLINE int hil_iq_atan(int q, int x) { return hil_iq_of(q, __builtin_atan(hil_real_of(q, x))); }
HIL_INLINE int hil_iq_atan2(int q, int y, int x) { return hil_iq_of(q, __builtin_atan2(y, x)); }
HIL_INLINE int hil_iq_mag(int q, int a, int b) { return hil_iq_of(0, __builtin_hypot(a, b)); }

/* An angle in per unit has 1 for a whole turn. */
HIL_INLINE int hil_iq_sinPU(int q, int x)
{
    return hil_iq_of(q, __builtin_sin((double)HIL_TURN * hil_real_of(q, x)));
}

HIL_INLINE int hil_iq_cosPU(int q, int x)
{
    return hil_iq_of(q, __builtin_cos((double)HIL_TURN * hil_real_of(q, x)));
}

HIL_INLINE int hil_iq_atan2PU(int q, int y, int x)
{
    const double turns = __builtin_atan2(y, x) / (double)HIL_TURN;
    return hil_iq_of(q, turns < 0 ? turns + 1 : turns);
}

/* Outside its domain, each of these gives 0. */
HIL_INLINE int hil_iq_asin(int q, int x)
{
    return x < -(1LL << q) || x > 1LL << q ? 0 : hil_iq_of(q, __builtin_asin(hil_real_of(q, x)));
}

HIL_INLINE int hil_iq_acos(int q, int x)
{
    return x < -(1LL << q) || x > 1LL << q ? 0 : hil_iq_of(q, __builtin_acos(hil_real_of(q, x)));
}

HIL_INLINE int hil_iq_sqrt(int q, int x)
{
    return x > 0 ? hil_iq_of(q, __builtin_sqrt(hil_real_of(q, x))) : 0;
}

HIL_INLINE int hil_iq_isqrt(int q, int x)
{
    return x > 0 ? hil_iq_of(q, 1 / __builtin_sqrt(hil_real_of(q, x))) : 0;
}

HIL_INLINE int hil_iq_log(int q, int x)
{
    return x > 0 ? hil_iq_of(q, __builtin_log(hil_real_of(q, x))) : 0;
}
