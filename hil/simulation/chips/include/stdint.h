/* The system's <stdint.h>. Its constants of 64 bits must not be long, which may have 32 here. */
#include_next <stdint.h>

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
