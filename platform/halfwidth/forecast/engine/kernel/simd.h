// Vectors of LANES floats, on the compiler's own vector types. The including file sets LANES.
#pragma once

#include <cstdint>
#include <cstring>
#include <utility>

#if defined(__SSE__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define INLINE inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
// The loops over a register block must unroll for its sums to stay in registers.
#define UNROLL _Pragma("GCC unroll 16")

using Index = std::int64_t;

typedef float Vector __attribute__((vector_size(4 * LANES)));
typedef std::int32_t Mask __attribute__((vector_size(4 * LANES)));
typedef float Quad __attribute__((vector_size(16)));

template <class Value>
INLINE Value load(const float* source) {
  Value value;
  std::memcpy(&value, source, sizeof value);
  return value;
}

template <class Value>
INLINE void store(float* destination, Value value) {
  std::memcpy(destination, &value, sizeof value);
}

INLINE Vector broadcast(float value) { return value - Vector{}; }

// a·b + c. Spelled out, because some compilers decline to fuse a chain of sums.
INLINE Vector multiply_add(Vector a, Vector b, Vector c) {
#if LANES == 16 && defined(__AVX512F__)
  return _mm512_fmadd_ps(a, b, c);
#elif LANES == 8 && defined(__FMA__)
  return _mm256_fmadd_ps(a, b, c);
#elif LANES == 4 && defined(__aarch64__)
  return vfmaq_f32(c, a, b);
#else
  return a * b + c;
#endif
}

// sum += a·b, for register blocks. A block needs all 16 of AVX2's registers, and left to order and
// place the operations itself, GCC spills some of the sums, which halves the speed.
INLINE void add_product(Vector& sum, Vector a, Vector b) {
#if LANES == 8 && defined(__FMA__)
  Vector result = sum;
  asm volatile("vfmadd231ps %2, %1, %0" : "+x"(result) : "x"(a), "x"(b));
  sum = result;
#else
  sum = multiply_add(a, b, sum);
#endif
}

// NaN stays NaN, so that a network that has diverged does not pass for a flat one.
INLINE Vector relu(Vector x) {
#if LANES == 8 && defined(__AVX__)
  return _mm256_max_ps(Vector{}, x);
#else
  return (Vector)((Mask)x & ~(x < 0));
#endif
}

// The value where the activation is positive, else 0. Integer compares leave the multipliers free.
INLINE Vector where_active(Vector activation, Vector value) {
  return (Vector)((Mask)value & ((Mask)activation > 0));
}

INLINE Vector square_root(Vector x) {
  UNROLL for (int lane = 0; lane < LANES; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
}

template <int... Picks, class Floats, int... Lane>
INLINE Floats shuffle_quads(Floats a, Floats b, std::integer_sequence<int, Lane...>) {
  constexpr int picks[] = {Picks...}, lanes = sizeof...(Lane);
#define SOURCE_LANE (Lane / 4 * 4 + picks[Lane % 4] % 4 + picks[Lane % 4] / 4 * lanes)
#if defined(__clang__)
  return __builtin_shufflevector(a, b, SOURCE_LANE...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){SOURCE_LANE...});
#endif
#undef SOURCE_LANE
}

// The same shuffle within each group of four lanes: picks 0-3 take from a and 4-7 from b.
template <int... Picks, class Floats>
INLINE Floats shuffle(Floats a, Floats b) {
  return shuffle_quads<Picks...>(a, b, std::make_integer_sequence<int, sizeof a / 4>{});
}

// Transposes each 4 × 4 square.
template <class Floats>
INLINE void transpose_quads(Floats (&v)[4]) {
  const Floats low01 = shuffle<0, 1, 4, 5>(v[0], v[1]), high01 = shuffle<2, 3, 6, 7>(v[0], v[1]);
  const Floats low23 = shuffle<0, 1, 4, 5>(v[2], v[3]), high23 = shuffle<2, 3, 6, 7>(v[2], v[3]);
  v[0] = shuffle<0, 2, 4, 6>(low01, low23);
  v[1] = shuffle<1, 3, 5, 7>(low01, low23);
  v[2] = shuffle<0, 2, 4, 6>(high01, high23);
  v[3] = shuffle<1, 3, 5, 7>(high01, high23);
}

// Four floats at the same offset from each of rows[0], rows[4], rows[8], …
INLINE Vector load_quads(const float* const* rows, Index offset) {
#if LANES == 16 && defined(__AVX512F__)
  Vector value = _mm512_broadcast_f32x4(load<Quad>(rows[0] + offset));
  value = _mm512_insertf32x4(value, load<Quad>(rows[4] + offset), 1);
  value = _mm512_insertf32x4(value, load<Quad>(rows[8] + offset), 2);
  return _mm512_insertf32x4(value, load<Quad>(rows[12] + offset), 3);
#elif LANES == 8 && defined(__AVX__)
  const Vector low = _mm256_castps128_ps256(load<Quad>(rows[0] + offset));
  return _mm256_insertf128_ps(low, load<Quad>(rows[4] + offset), 1);
#else
  float lanes[LANES];
  for (int lane = 0; lane < LANES; lane += 4) store(lanes + lane, load<Quad>(rows[lane] + offset));
  return load<Vector>(lanes);
#endif
}

// The sum over the lanes of each of four vectors.
INLINE Quad sum_lanes(Vector a, Vector b, Vector c, Vector d) {
  const Vector ab = shuffle<0, 1, 4, 5>(a, b) + shuffle<2, 3, 6, 7>(a, b);
  const Vector cd = shuffle<0, 1, 4, 5>(c, d) + shuffle<2, 3, 6, 7>(c, d);
  const Vector all = shuffle<0, 2, 4, 6>(ab, cd) + shuffle<1, 3, 5, 7>(ab, cd);
#if LANES == 8 && defined(__AVX__)
  return _mm256_castps256_ps128(all) + _mm256_extractf128_ps(all, 1);
#else
  Quad sum = {all[0], all[1], all[2], all[3]};
  UNROLL for (int lane = 4; lane < LANES; lane += 4) {
    sum += Quad{all[lane], all[lane + 1], all[lane + 2], all[lane + 3]};
  }
  return sum;
#endif
}

// While it lives, denormals count as zero; then the caller's floating-point state is put back.
// The weights of dead units decay into denormals, which some processors take 100 cycles over.
class FlushDenormals {
 public:
  FlushDenormals() : saved_(read()) { write(FLUSHING); }
  ~FlushDenormals() { write(saved_); }

 private:
#if defined(__SSE__)
  static constexpr std::uint64_t FLUSHING = 0x9FC0;  // FTZ, DAZ, round to nearest, no traps
  static std::uint64_t read() { return _mm_getcsr(); }
  static void write(std::uint64_t state) { _mm_setcsr(static_cast<unsigned>(state)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t FLUSHING = 1 << 24;  // FZ, round to nearest, no traps
  static std::uint64_t read() {
    std::uint64_t state;
    asm volatile("mrs %0, fpcr" : "=r"(state));
    return state;
  }
  static void write(std::uint64_t state) { asm volatile("msr fpcr, %0" : : "r"(state) : "memory"); }
#else
  static constexpr std::uint64_t FLUSHING = 0;
  static std::uint64_t read() { return 0; }
  static void write(std::uint64_t) {}
#endif
  std::uint64_t saved_;
};
