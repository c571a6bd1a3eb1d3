/* The system's <stdint.h>. Its constants need the chip's types: its long may have 32 bits. */
#include_next <stdint.h>

#if HIL_INT_BITS == 16
#undef INT32_C
#undef UINT32_C
#undef UINT16_C
#undef UINT16_MAX
#define INT32_C(x) x##L
#define UINT32_C(x) x##UL
#define UINT16_C(x) x##U
#define UINT16_MAX 0xFFFFU
#endif

#undef INT64_C
#undef UINT64_C
#undef INT64_MAX
#undef INT64_MIN
#undef UINT64_MAX
#define INT64_C(x) x##LL
#define UINT64_C(x) x##ULL
#define INT64_MAX 0x7FFFFFFFFFFFFFFFLL
#define INT64_MIN (-INT64_MAX - 1)
#define UINT64_MAX 0xFFFFFFFFFFFFFFFFULL
