// Dot products of bytes: all of the 8-bit kernel that differs between instruction sets.
//
// A lane holds four bytes. They are *levels*, from 0 to 127, on one side of a product, and signed
// *coefficients* on the other. The including file sets INT8 to one of these ways to multiply them,
// and all four give the same exact sums.
#pragma once

#include "layout.h"

#define PLAIN 0  // no special instruction: the tests' reference
#define PAIRS 1  // x86's pmaddubsw
#define VNNI 2
#define NEON 3

#if defined(HALFWIDTH_SIMDE)  // the tests' stand-in for instructions that the processor lacks
#include <simde/x86/avx512.h>
#define X86(name) simde##name
#else
#define X86(name) name
#endif

typedef std::uint32_t Words __attribute__((vector_size(4 * LANES)));
typedef std::uint8_t Bytes __attribute__((vector_size(4 * LANES)));

constexpr int TOP_LEVEL = 127;

// PAIRS sums each half of a lane in 16 bits, and is fast because it widens them only once in a run
// of so many steps. So in a run, the positive coefficients that meet in one half may sum to
// RUN_LIMIT at most, and so may the negative ones. rounding.h sees to that, for every build.
constexpr Index RUN_STEPS = 16;
constexpr int RUN_LIMIT = INT16_MAX / TOP_LEVEL;

#if INT8 == PAIRS
typedef std::int16_t Partial __attribute__((vector_size(4 * LANES)));
#if LANES == 16
#define CALL(name, a, b) X86(_mm512_##name)((X86(__m512i))(a), (X86(__m512i))(b))
#else
#define CALL(name, a, b) X86(_mm256_##name)((X86(__m256i))(a), (X86(__m256i))(b))
#endif

INLINE Mask widen(Partial sum) { return (Mask)CALL(madd_epi16, sum, Partial{} + 1); }
#else
using Partial = Mask;

INLINE Mask widen(Partial sum) { return sum; }
#endif

INLINE Partial add_dots(Partial sum, Words levels, Words coefficients) {
#if INT8 == PAIRS
  return sum + (Partial)CALL(maddubs_epi16, levels, coefficients);
#elif INT8 == VNNI
  using Register = X86(__m512i);
  return (Mask)X86(_mm512_dpbusd_epi32)((Register)sum, (Register)levels, (Register)coefficients);
#elif INT8 == NEON
  return (Mask)vdotq_s32((int32x4_t)sum, (int8x16_t)levels, (int8x16_t)coefficients);
#else
  UNROLL for (int shift = 0; shift < 32; shift += 8) {
    sum += (Mask)(levels >> shift & 255) * ((Mask)(coefficients << (24 - shift)) >> 24);
  }
  return sum;
#endif
}

#define EACH_VECTOR UNROLL for (int i = 0; i < WIDTH; ++i)

template <int WIDTH>
INLINE void add_step(Partial (&sums)[GROUP][WIDTH], const std::uint32_t* coefficients,
                     const Words* levels, Index stride) {
  Words values[WIDTH];
  EACH_VECTOR values[i] = levels[i * stride];
  EACH_UNIT {
    const Words coefficient = Words{} + coefficients[unit];
    EACH_VECTOR sums[unit][i] = add_dots(sums[unit][i], values[i], coefficient);
  }
}

template <int WIDTH>
INLINE void add_run(Mask (&totals)[GROUP][WIDTH], const std::uint32_t* coefficients,
                    const Words* levels, Index stride, Index start, Index stop) {
  Partial sums[GROUP][WIDTH] = {};
  add_step(sums, coefficients + start * GROUP, levels + start, stride);  // its adds fold away
  for (Index step = start + 1; step < stop; ++step) {
    add_step(sums, coefficients + step * GROUP, levels + step, stride);
  }
  EACH_UNIT EACH_VECTOR totals[unit][i] += widen(sums[unit][i]);
}

// totals[unit][i] = Σ over the steps of coefficients[step][unit] · levels[i · stride + step]
template <int WIDTH>
INLINE void multiply(Mask (&totals)[GROUP][WIDTH], const std::uint32_t* coefficients,
                     const Words* levels, Index stride, Index steps) {
  EACH_UNIT EACH_VECTOR totals[unit][i] = Mask{};
  if (INT8 != PAIRS) return add_run(totals, coefficients, levels, stride, 0, steps);
  add_run(totals, coefficients, levels, stride, 0, std::min(RUN_STEPS, steps));
  for (Index start = RUN_STEPS; start < steps; start += RUN_STEPS) {
    add_run(totals, coefficients, levels, stride, start, std::min(start + RUN_STEPS, steps));
  }
}

template <int... Byte>
INLINE Words transpose_bytes(Words words, std::integer_sequence<int, Byte...>) {
#define SOURCE_BYTE (Byte / 16 * 16 + Byte % 4 * 4 + Byte % 16 / 4)
#if defined(__clang__)
  return (Words)__builtin_shufflevector((Bytes)words, (Bytes)words, SOURCE_BYTE...);
#else
  return (Words)__builtin_shuffle((Bytes)words, Bytes{SOURCE_BYTE...});
#endif
#undef SOURCE_BYTE
}

// Transposes each square of four lanes by four bytes.
INLINE Words transpose_bytes(Words words) {
  return transpose_bytes(words, std::make_integer_sequence<int, 4 * LANES>{});
}
