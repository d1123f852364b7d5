// The 8-bit kernel for AVX-512 without VNNI. setup.py gives the flags.
#if defined(__AVX512BW__)
#define LANES 16
#define INT8 PAIRS
#include "exports.h"
#endif
