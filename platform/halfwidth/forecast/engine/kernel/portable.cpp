// The kernel for any processor. Being safe to load, it also tells which other builds would run.
#define LANES 4
#include "exports.h"

#if defined(__x86_64__)
#define SUPPORTS(feature) (__builtin_cpu_init(), __builtin_cpu_supports(feature) != 0)
#else
#define SUPPORTS(feature) false
#endif

#if defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
static bool has_arm_dot_products() { return getauxval(AT_HWCAP) & HWCAP_ASIMDDP; }
#elif defined(__ARM_FEATURE_DOTPROD)  // as on every Apple processor
static bool has_arm_dot_products() { return true; }
#else
static bool has_arm_dot_products() { return false; }
#endif

EXPORT int halfwidth_runs_avx2() { return SUPPORTS("avx2") && SUPPORTS("fma"); }
EXPORT int halfwidth_runs_avx512() { return halfwidth_runs_avx2() && SUPPORTS("avx512f"); }
EXPORT int halfwidth_runs_avx2_int8() { return halfwidth_runs_avx2(); }
EXPORT int halfwidth_runs_avx512_int8() { return halfwidth_runs_avx512() && SUPPORTS("avx512bw"); }
EXPORT int halfwidth_runs_vnni_int8() {
  return halfwidth_runs_avx512_int8() && SUPPORTS("avx512vnni");
}
EXPORT int halfwidth_runs_neon_int8() { return has_arm_dot_products(); }
