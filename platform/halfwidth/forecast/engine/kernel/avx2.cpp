// The kernel for AVX2 with FMA. setup.py gives the flags.
#define LANES 8
#include "exports.h"
