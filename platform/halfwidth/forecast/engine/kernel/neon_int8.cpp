// The 8-bit kernel for Arm with dot products. setup.py gives the flags.
#if defined(__ARM_FEATURE_DOTPROD)
#define LANES 4
#define INT8 NEON
#include "exports.h"
#endif
