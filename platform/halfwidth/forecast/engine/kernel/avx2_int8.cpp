// The 8-bit kernel for AVX2. setup.py gives the flags.
#if defined(__AVX2__)
#define LANES 8
#define INT8 PAIRS
#include "exports.h"
#endif
