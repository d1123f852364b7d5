// From floats to the bytes that the dot products take. Each unit has a step of its own, found anew
// in every tile, so that nothing is clipped and an outlier coarsens its own tile alone.
#pragma once

#include "bytes.h"
#include "dither.h"
#include "stack.h"

typedef std::int32_t QuadWords __attribute__((vector_size(16)));

constexpr int PIECES = LANES / 4;  // groups of four lanes in a vector
constexpr Index TILE_VECTORS = TILE_ROWS / LANES, TILE_QUADS = TILE_ROWS / 4;
constexpr int MIDDLE = 64;  // the level of zero, for values of either sign
constexpr int SWING = TOP_LEVEL - MIDDLE;

// Adding 2²³ rounds a small float to a whole number and leaves that in its lowest bits.
constexpr float ROUNDER = 1 << 23;

// Byte i of each lane is round(values[i]) + zero, which must lie in [0, 255].
template <class Packed, class Floats>
INLINE Packed round_to_bytes(const Floats (&values)[4], int zero) {
  Packed packed{};
  UNROLL for (int i = 0; i < 4; ++i) {
    // The first float's exponent lands in the last byte, which makes up for it.
    const float shift = ROUNDER + static_cast<float>(zero + (i == 3 ? 256 - 0x4B : 0));
    packed += (Packed)(values[i] + shift) << 8 * i;
  }
  return packed;
}

template <class Floats>
INLINE Floats larger(Floats a, Floats b) {
  return a > b ? a : b;
}

template <class Floats>
INLINE Floats magnitude(Floats x) {
  return (Floats)((decltype(x < 0))x & INT32_MAX);
}

INLINE Vector to_floats(Mask whole) { return __builtin_convertvector(whole, Vector); }

INLINE Quad piece(Vector v, int at) {
  return Quad{v[4 * at], v[4 * at + 1], v[4 * at + 2], v[4 * at + 3]};
}

// The largest lane of each of four vectors, none negative.
INLINE Quad largest_lanes(const Vector (&v)[4]) {
  const Vector ab = larger(shuffle<0, 1, 4, 5>(v[0], v[1]), shuffle<2, 3, 6, 7>(v[0], v[1]));
  const Vector cd = larger(shuffle<0, 1, 4, 5>(v[2], v[3]), shuffle<2, 3, 6, 7>(v[2], v[3]));
  const Vector all = larger(shuffle<0, 2, 4, 6>(ab, cd), shuffle<1, 3, 5, 7>(ab, cd));
  Quad most{};
  UNROLL for (int at = 0; at < PIECES; ++at) most = larger(most, piece(all, at));
  return most;
}

// 1 / step. A step too small to invert stands for values that count as zero.
INLINE Quad scale_of(Quad step) { return step > 1e-30f ? 1 / step : Quad{}; }

// Finds the steps of four units' coefficients: the finest that keep every run within RUN_LIMIT.
class StepSearch {
 public:
  // The sums of a run's values, and of their sizes.
  INLINE void add_run(Quad sum, Quad size) {
    heaviest_ = larger(heaviest_, (size + magnitude(sum)) / 2);
    fault_ += size * 0;
  }

  // Rounding may add `slack` to the sum of a half.
  INLINE Quad step(Quad largest, int top, Index slack) const {
    const float room = static_cast<float>(RUN_LIMIT - slack - 1);
    return larger(largest * (1.0f / static_cast<float>(top)), heaviest_ * (1 / room)) + fault_;
  }

 private:
  Quad heaviest_{};
  Quad fault_{};  // NaN after any value that is not finite, so that divergence shows
};

// A tile as levels: value = step[unit] · (level − zero).
struct Levels {
  Levels(Index units, int zero)
      : zero(zero),
        quads(ceil_divide(units, 4)),
        steps(round_up(units, LANES)),
        by_row(TILE_VECTORS * quads) {}

  int zero;
  Index quads;  // of units
  std::vector<float> steps;
  std::vector<Words> by_row;  // vectors of rows × quads of units
};

// What a layer reads. Its gradient needs the levels the other way round too.
struct Activations : Levels {
  Activations(Index units, int zero)
      : Levels(units, zero), by_unit(ceil_divide(units, LANES) * TILE_QUADS) {}

  INLINE void put(Index vector, Index quad, Words levels) {
    by_row[vector * quads + quad] = levels;
    const Words turned = transpose_bytes(levels);
    Words* first = by_unit.data() + quad / PIECES * TILE_QUADS + vector * PIECES;
    UNROLL for (int at = 0; at < PIECES; ++at) {
      const Quad part = piece((Vector)turned, at);
      store(reinterpret_cast<float*>(first + at) + quad % PIECES * 4, part);
    }
  }

  std::vector<Words> by_unit;  // vectors of units × quads of rows
};

// Signed bytes: value = step[unit] · coefficient.
struct Coefficients {
  Coefficients(Index units, Index length)
      : length(length), words(units * length), steps(units), sums(units) {}

  const std::uint32_t* of_group(Index first) const { return words.data() + first * length; }

  Index length;                      // the most quads of terms
  std::vector<std::uint32_t> words;  // groups × quads × units of the group
  std::vector<float> steps, sums;    // the sums are of each unit's coefficients
};

// Calls put(vector, levels) for four units of a tile.
template <class Put>
INLINE void round_group(const Tile& tile, Index first, Index panels, Quad scale, int zero, Put put,
                        const float* dither = nullptr) {
  Vector scales[4];
  EACH_UNIT scales[unit] = broadcast(scale[unit]);
  const Strip* strips = tile.panel(0) + first;
  const Index stride = tile.stride();
  for (Index panel = 0; panel < panels; ++panel, strips += stride) {
    EACH_PART {
      const Index vector = panel * SPAN + part;
      Vector values[4];
      EACH_UNIT {
        const Vector value = strips[unit].part[part];
        const Index place = unit * Dither::STRIDE + vector * LANES;
        values[unit] = dither ? multiply_add(value, scales[unit], load<Vector>(dither + place))
                              : value * scales[unit];
      }
      put(vector, round_to_bytes<Words>(values, zero));
    }
  }
}

// Inputs lie in [−1, 1]. The tile is the rows from `start` on.
OUTLINE void round_inputs(const Tile& tile, Index start, Index panels, Activations& inputs) {
  for (Index quad = 0; quad < inputs.quads; ++quad) {
    round_group(tile, 4 * quad, panels, Quad{} + SWING, MIDDLE, [&](Index vector, Words levels) {
      inputs.put(start / LANES + vector, quad, levels);
    });
  }
}

OUTLINE void round_activations(const Tile& tile, Index panels, Activations& activations) {
  for (Index first = 0; first < tile.units(); first += GROUP) {
    Vector most[GROUP] = {};
    for (Index panel = 0; panel < panels; ++panel) {
      EACH_PART EACH_UNIT most[unit] = larger(most[unit], tile.panel(panel)[first + unit].part[part]);
    }
    const Quad step = largest_lanes(most) * (1.0f / TOP_LEVEL);
    store(&activations.steps[first], step);
    round_group(tile, first, panels, scale_of(step), 0,
                [&](Index vector, Words levels) { activations.put(vector, first / 4, levels); });
  }
}

// Deltas are coefficients in the layer's gradient, and levels on their way to the layer below.
struct Deltas {
  explicit Deltas(Index units) : levels(units, MIDDLE), coefficients(units, TILE_QUADS) {}

  Levels levels;
  Coefficients coefficients;
};

INLINE Quad delta_step(const Tile& tile, Index first, Index panels) {
  constexpr Index RUN_PANELS = 4 * RUN_STEPS / PANEL_ROWS;
  StepSearch search;
  Vector most[GROUP] = {};
  for (Index start = 0; start < panels; start += RUN_PANELS) {
    Vector sums[GROUP] = {}, sizes[GROUP] = {};
    for (Index panel = start; panel < std::min(start + RUN_PANELS, panels); ++panel) {
      EACH_PART EACH_UNIT {
        const Vector value = tile.panel(panel)[first + unit].part[part], size = magnitude(value);
        sums[unit] += value;
        sizes[unit] += size;
        most[unit] = larger(most[unit], size);
      }
    }
    // Both halves together, which bounds each.
    search.add_run(sum_lanes(sums[0], sums[1], sums[2], sums[3]),
                   sum_lanes(sizes[0], sizes[1], sizes[2], sizes[3]));
  }
  return search.step(largest_lanes(most), SWING, 2 * RUN_STEPS);  // a whole step for each term
}

OUTLINE void round_deltas(const Tile& tile, Index panels, Index turn, Deltas& deltas) {
  const float* dither = DITHER.of_turn(turn);
  Coefficients& coefficients = deltas.coefficients;
  for (Index first = 0; first < tile.units(); first += GROUP) {
    const Quad step = delta_step(tile, first, panels);
    Words* by_row = deltas.levels.by_row.data() + first / 4;
    std::uint32_t* words = coefficients.words.data() + first * coefficients.length;
    const Index quads = deltas.levels.quads;
    Partial total{};  // at most 2 · SWING for each of a tile's vectors
    const auto put = [&](Index vector, Words levels) {
      by_row[vector * quads] = levels;
      const Words turned = (Words)((Bytes)transpose_bytes(levels) - MIDDLE);
      std::memcpy(words + vector * LANES, &turned, sizeof turned);
      total = add_dots(total, Words{} + 0x01010101, turned);
    };
    round_group(tile, first, panels, scale_of(step), MIDDLE, put, dither);
    const Vector sums = to_floats(widen(total));
    Quad sum{};
    UNROLL for (int at = 0; at < PIECES; ++at) sum += piece(sums, at);
    store(&deltas.levels.steps[first], step);
    store(&coefficients.steps[first], step);
    store(&coefficients.sums[first], sum);
  }
}

// One group's coefficients. read(quad, terms) gives four terms, each a Quad of the group's units.
template <class Read>
INLINE void round_weights(Read read, Index first, Coefficients& result) {
  typedef std::uint32_t Packed __attribute__((vector_size(16)));
  StepSearch search;
  Quad most{}, terms[4];
  for (Index start = 0; start < result.length; start += RUN_STEPS) {
    Quad sums[2] = {}, sizes[2] = {};
    for (Index quad = start; quad < std::min(start + RUN_STEPS, result.length); ++quad) {
      read(quad, terms);
      UNROLL for (int i = 0; i < 4; ++i) {
        sums[i / 2] += terms[i];
        sizes[i / 2] += magnitude(terms[i]);
        most = larger(most, magnitude(terms[i]));
      }
    }
    UNROLL for (int half = 0; half < 2; ++half) search.add_run(sums[half], sizes[half]);
  }
  const Index slack = std::min(result.length, RUN_STEPS);  // half a step for each term
  const Quad step = search.step(most, INT8_MAX, slack), scale = scale_of(step);
  QuadWords sum{};
  for (Index quad = 0; quad < result.length; ++quad) {
    read(quad, terms);
    for (Quad& term : terms) term *= scale;
    Packed packed = round_to_bytes<Packed>(terms, 128);
    packed ^= 0x80808080;  // takes the 128 off again
    std::memcpy(&result.words[first * result.length + quad * GROUP], &packed, sizeof packed);
    UNROLL for (int shift = 0; shift < 32; shift += 8) sum += (QuadWords)(packed << shift) >> 24;
  }
  store(&result.steps[first], step);
  store(&result.sums[first], __builtin_convertvector(sum, Quad));
}
