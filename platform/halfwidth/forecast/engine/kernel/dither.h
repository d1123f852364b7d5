// Offsets in (−½, ½) that make the rounding of deltas unbiased. Without them a calm month's small
// residuals all round to zero, and the bootstrap's draws come out too large.
#pragma once

#include "stack.h"

class Dither {
 public:
  static constexpr Index STRIDE = 16;  // between the offsets of a group's units

  // Evenly spaced, and shuffled once and for all.
  constexpr Dither() {
    std::uint32_t state = 1;
    for (Index at = 0; at < PERIOD; ++at) {
      state = state * 1664525 + 1013904223;
      const Index other = (state >> 8) % (at + 1);
      offsets_[at] = offsets_[other];
      offsets_[other] = (static_cast<float>(at) + 0.5f) / PERIOD - 0.5f;
    }
    for (Index at = 0; at < WINDOW; ++at) offsets_[PERIOD + at] = offsets_[at];
  }

  // A row must meet other offsets in each layer: rounding twice with the same ones is biased.
  const float* of_turn(Index turn) const { return offsets_ + turn * 29 * STRIDE % PERIOD; }

 private:
  static constexpr Index PERIOD = 127 * STRIDE, WINDOW = TILE_ROWS + GROUP * STRIDE;

  alignas(64) float offsets_[PERIOD + WINDOW] = {};
};

constexpr Dither DITHER;
