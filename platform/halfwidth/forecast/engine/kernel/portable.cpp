// The kernel for any processor. Being safe to load, it also tells which other builds would run.
#define LANES 4
#include "exports.h"

#if defined(__x86_64__)
#define SUPPORTS(feature) (__builtin_cpu_init(), __builtin_cpu_supports(feature) != 0)
#else
#define SUPPORTS(feature) false
#endif

EXPORT int halfwidth_has_avx2() { return SUPPORTS("avx2") && SUPPORTS("fma"); }
EXPORT int halfwidth_has_avx512() { return halfwidth_has_avx2() && SUPPORTS("avx512f"); }
