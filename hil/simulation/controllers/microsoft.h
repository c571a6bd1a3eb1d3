/* What sources for Microsoft's compiler take for granted. It is read before each of them, and it
 * includes no header, so that it declares no name that they may use for something else.
 */
#define __declspec(what) HIL_DECLSPEC_##what
#define _declspec(what) HIL_DECLSPEC_##what
#define HIL_DECLSPEC_dllexport __attribute__((visibility("default")))
#define HIL_DECLSPEC_dllimport
#define HIL_DECLSPEC_align(bytes) __attribute__((aligned(bytes)))
#define HIL_DECLSPEC_deprecated
#define HIL_DECLSPEC_noinline __attribute__((noinline))
#define HIL_DECLSPEC_noreturn __attribute__((noreturn))
#define HIL_DECLSPEC_nothrow
#define HIL_DECLSPEC_selectany __attribute__((weak))
#define HIL_DECLSPEC_thread __thread

#define __cdecl
#define _cdecl
#define __stdcall
#define _stdcall
#define __fastcall
#define __forceinline inline __attribute__((always_inline))
#define __int8 char
#define __int16 short
#define __int32 int
#define __int64 long long
#define errno_t int

#define _countof(array) (sizeof(array) / sizeof((array)[0]))
#define __min(a, b) (((a) < (b)) ? (a) : (b))
#define __max(a, b) (((a) > (b)) ? (a) : (b))
#define _TRUNCATE ((__SIZE_TYPE__)-1)
#define _isnan __builtin_isnan
#define _finite __builtin_isfinite
#define _hypot __builtin_hypot
#define _copysign __builtin_copysign
#define _strdup __builtin_strdup
#define _stricmp __builtin_strcasecmp
#define _strnicmp __builtin_strncasecmp
#define _snprintf __builtin_snprintf
#define _vsnprintf __builtin_vsnprintf
#define printf_s printf
#define fprintf_s fprintf
#define strtok_s strtok_r
#define fopen_s(file, name, mode) ((*(file) = fopen(name, mode)) == 0)
#define memcpy_s(to, room, from, size) ((size) > (room) || !__builtin_memcpy(to, from, size))
#define vsprintf_s __builtin_vsnprintf
#define _snprintf_s(to, room, most, ...) __builtin_snprintf(to, HIL_ROOM(room, most), __VA_ARGS__)
#define strncpy_s(to, room, from, most) strcpy_s(to, HIL_ROOM(room, most), from)
#define HIL_ROOM(room, most) ((__SIZE_TYPE__)(most) < (room) ? (__SIZE_TYPE__)(most) + 1 : (room))

static inline int strcpy_s(char *to, __SIZE_TYPE__ room, const char *from)
{
    return __builtin_snprintf(to, room, "%s", from) < 0;
}

static inline int strcat_s(char *to, __SIZE_TYPE__ room, const char *from)
{
    const __SIZE_TYPE__ used = __builtin_strlen(to);
    return used >= room || strcpy_s(to + used, room - used, from);
}

#ifdef __cplusplus
/* In C++, these also come in a form that takes the room from the array. */
template <class... Values>
int sprintf_s(char *to, __SIZE_TYPE__ room, const char *format, Values... values)
{
    return __builtin_snprintf(to, room, format, values...);
}
template <__SIZE_TYPE__ room, class... Values>
int sprintf_s(char (&to)[room], const char *format, Values... values)
{
    return __builtin_snprintf(to, room, format, values...);
}
template <__SIZE_TYPE__ room> int strcpy_s(char (&to)[room], const char *from)
{
    return strcpy_s(to, room, from);
}
template <__SIZE_TYPE__ room> int strcat_s(char (&to)[room], const char *from)
{
    return strcat_s(to, room, from);
}
#else
#define sprintf_s __builtin_snprintf
#endif
