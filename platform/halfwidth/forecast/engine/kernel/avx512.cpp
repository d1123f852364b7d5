// The kernel for AVX-512. setup.py gives the flags.
#define LANES 16
#include "exports.h"
