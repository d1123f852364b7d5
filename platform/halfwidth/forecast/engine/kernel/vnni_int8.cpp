// The 8-bit kernel for AVX-512 with VNNI. setup.py gives the flags.
#if defined(__AVX512VNNI__)
#define LANES 16
#define INT8 VNNI
#include "exports.h"
#endif
