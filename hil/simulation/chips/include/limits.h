/* The system's <limits.h>, with the limits of the chip's types. */
#include_next <limits.h>

#if HIL_LONG_BITS == 32
#undef LONG_MAX
#undef LONG_MIN
#undef ULONG_MAX
#define LONG_MAX 0x7FFFFFFF
#define LONG_MIN (-LONG_MAX - 1)
#define ULONG_MAX 0xFFFFFFFFU
#endif

#if HIL_INT_BITS == 16
#undef INT_MAX
#undef INT_MIN
#undef UINT_MAX
#undef SCHAR_MAX
#undef SCHAR_MIN
#undef UCHAR_MAX
#define INT_MAX 0x7FFF
#define INT_MIN (-INT_MAX - 1)
#define UINT_MAX 0xFFFFU
#define SCHAR_MAX INT_MAX
#define SCHAR_MIN INT_MIN
#define UCHAR_MAX UINT_MAX
#endif
