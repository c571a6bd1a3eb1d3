/* The intrinsics of TI's compiler for the C28x. __sinpuf32 becomes hil__sinpuf32. */
#define HIL_TURN_F 6.2831853f

HIL_INLINE void hil__eallow(void) {}
HIL_INLINE void hil__edis(void) {}
HIL_INLINE void hil__nop(void) {}
HIL_INLINE void hil__rpt_nop(int count) {}
HIL_INLINE unsigned short hil__disable_interrupts(void) { return 0; }
HIL_INLINE unsigned short hil__enable_interrupts(void) { return 0; }
HIL_INLINE void hil__restore_interrupts(unsigned short status) {}

HIL_INLINE unsigned char *hil__byte(volatile void *words, int n) { return (unsigned char *)words + n; }
HIL_INLINE unsigned *hil__byte_peripheral_32(volatile void *at) { return (unsigned *)at; }

HIL_INLINE void hil__and(volatile void *at, short x) { *(volatile short *)at &= x; }
HIL_INLINE void hil__or(volatile void *at, short x) { *(volatile short *)at |= x; }
HIL_INLINE void hil__xor(volatile void *at, short x) { *(volatile short *)at ^= x; }
HIL_INLINE void hil__inc(volatile void *at) { ++*(volatile short *)at; }
HIL_INLINE void hil__dec(volatile void *at) { --*(volatile short *)at; }

HIL_INLINE short hil__max(short a, short b) { return a > b ? a : b; }
HIL_INLINE short hil__min(short a, short b) { return a < b ? a : b; }
HIL_INLINE int hil__lmax(int a, int b) { return a > b ? a : b; }
HIL_INLINE int hil__lmin(int a, int b) { return a < b ? a : b; }
HIL_INLINE short hil__abs16_sat(short x) { return hil_saturated(x < 0 ? -x : x, 0, 0x7FFF); }
HIL_INLINE short hil__sat32to16(int x) { return hil_saturated(x, -0x8000, 0x7FFF); }
HIL_INLINE int hil__mpy(short a, short b) { return a * b; }
HIL_INLINE unsigned hil__mpyu(unsigned short a, unsigned short b) { return (unsigned)a * b; }
HIL_INLINE int hil__qmpy32(int a, int b, int q) { return (int)((long long)a * b >> q); }
HIL_INLINE int hil__qmpy32by16(int a, short b, int q) { return (int)((long long)a * b >> q); }
HIL_INLINE unsigned hil__flip32(unsigned x) { return hil_reversed(x); }
HIL_INLINE unsigned short hil__flip16(unsigned short x) { return hil_reversed(x) >> 16; }

HIL_INLINE float hil__fmax(float a, float b) { return a > b ? a : b; }
HIL_INLINE float hil__fmin(float a, float b) { return a < b ? a : b; }
HIL_INLINE float hil__fsat(float x, float most, float least)
{
    return hil__fmax(hil__fmin(x, most), least);
}
HIL_INLINE float hil__fracf32(float x) { return x - __builtin_truncf(x); }
HIL_INLINE short hil__f32toi16r(float x) { return (short)hil__fsat(__builtin_rintf(x), 32767, -32768); }
HIL_INLINE unsigned short hil__f32toui16r(float x) { return hil__fsat(__builtin_rintf(x), 65535, 0); }

/* The chip estimates these two to 8 bits, and firmware refines them. Here they are exact. */
HIL_INLINE float hil__einvf32(float x) { return 1 / x; }
HIL_INLINE float hil__eisqrtf32(float x) { return 1 / __builtin_sqrtf(x); }

/* The trigonometric unit. An angle in per unit has 1 for a whole turn. */
HIL_INLINE float hil__sqrt(float x) { return x > 0 ? __builtin_sqrtf(x) : 0; }
HIL_INLINE float hil__divf32(float a, float b) { return a / b; }
HIL_INLINE float hil__sin(float x) { return __builtin_sinf(x); }
HIL_INLINE float hil__cos(float x) { return __builtin_cosf(x); }
HIL_INLINE float hil__atan(float x) { return __builtin_atanf(x); }
HIL_INLINE float hil__atan2(float y, float x) { return __builtin_atan2f(y, x); }
HIL_INLINE float hil__mpy2pif32(float x) { return x * HIL_TURN_F; }
HIL_INLINE float hil__div2pif32(float x) { return x / HIL_TURN_F; }
HIL_INLINE float hil__sinpuf32(float x) { return __builtin_sinf(HIL_TURN_F * hil__fracf32(x)); }
HIL_INLINE float hil__cospuf32(float x) { return __builtin_cosf(HIL_TURN_F * hil__fracf32(x)); }
HIL_INLINE float hil__atanpuf32(float x) { return __builtin_atanf(x) / HIL_TURN_F; }
HIL_INLINE float hil__atan2puf32(float y, float x) { return __builtin_atan2f(y, x) / HIL_TURN_F; }
HIL_INLINE float hil__log2(float x) { return __builtin_log2f(x); }
HIL_INLINE float hil__iexp2(float x) { return __builtin_exp2f(-__builtin_fabsf(x)); }
