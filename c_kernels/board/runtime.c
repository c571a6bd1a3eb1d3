/* A compiler may call these even in freestanding code. Leave this file out if you have a libc. */
#include <stddef.h>

__attribute__((used)) void *memcpy(void *to, const void *from, size_t size)
{
    for (size_t n = 0; n < size; n++) ((volatile char *)to)[n] = ((const char *)from)[n];
    return to;
}

__attribute__((used)) void *memset(void *to, int value, size_t size)
{
    for (size_t n = 0; n < size; n++) ((volatile char *)to)[n] = (char)value;
    return to;
}
