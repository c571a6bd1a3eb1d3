/* In C, Microsoft's <stdlib.h> also defines min and max. */
#include_next <stdlib.h>

#if !defined __cplusplus && !defined min && !defined max
#define min(a, b) __min(a, b)
#define max(a, b) __max(a, b)
#endif
