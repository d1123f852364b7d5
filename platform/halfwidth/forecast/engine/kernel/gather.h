// Turning scattered rows of a row-major matrix into a tile. Done once for all networks of a stack.
#pragma once

#include "layout.h"

class Gather {
 public:
  // The tile's unit j gets scale · matrix[row, columns[j]] + shift.
  Gather(const float* matrix, Index width, const Index* columns, Index count, float scale,
         float shift)
      : matrix_(matrix), width_(width), scale_(scale), shift_(shift) {
    for (Index unit = 0; unit < count;) {
      Run run{columns[unit], unit, 1};
      while (unit + run.length < count && columns[unit + run.length] == run.column + run.length) {
        ++run.length;
      }
      runs_.push_back(run);
      unit += run.length;
    }
  }

  // The last panel is filled up with copies of the last row.
  __attribute__((noinline)) void fill(const Index* rows, Index count, Tile& tile) const {
    for (Index first = 0; first < round_up(count, PANEL_ROWS); first += LANES) {
      const float* sources[LANES];
      for (Index lane = 0; lane < LANES; ++lane) {
        sources[lane] = matrix_ + rows[std::min(first + lane, count - 1)] * width_;
      }
      for (Index ahead = first + LANES; ahead < std::min(first + 2 * LANES, count); ++ahead) {
        prefetch(rows[ahead]);
      }
      for (const Run& run : runs_) {
        Strip* strips = tile.panel(first / PANEL_ROWS) + run.unit;
        copy(sources, run, strips, first % PANEL_ROWS / LANES);
      }
    }
  }

  INLINE void prefetch(Index row) const {
    const float* source = matrix_ + row * width_;
    for (Index column = 0; column < width_; column += LINE) __builtin_prefetch(source + column, 0, 2);
    __builtin_prefetch(source + width_ - 1, 0, 2);
  }

 private:
  static constexpr Index LINE = 16;  // floats in a cache line

  struct Run {  // of neighbouring columns
    Index column, unit, length;
  };

  INLINE void copy(const float* const* sources, Run run, Strip* strips, Index part) const {
    const Vector scale = broadcast(scale_), shift = broadcast(shift_);
    if (run.length < 4) {
      for (Index step = 0; step < run.length; ++step) {
        Vector value{};
        UNROLL for (int lane = 0; lane < LANES; ++lane) {
          value[lane] = sources[lane][run.column + step];
        }
        strips[step].part[part] = multiply_add(value, scale, shift);
      }
      return;
    }
    for (Index next = 0; next < run.length; next += 4) {
      const Index step = std::min(next, run.length - 4);  // the last square overlaps its neighbour
      Vector square[4];
      UNROLL for (int i = 0; i < 4; ++i) square[i] = load_quads(sources + i, run.column + step);
      transpose_quads(square);
      UNROLL for (int i = 0; i < 4; ++i) {
        strips[step + i].part[part] = multiply_add(square[i], scale, shift);
      }
    }
  }

  const float* matrix_;
  Index width_;
  float scale_, shift_;
  std::vector<Run> runs_;
};

// Fetches the next tile's rows a few at a time, so that memory works while the multipliers do.
class Lookahead {
 public:
  explicit Lookahead(const Gather& inputs) : inputs_(inputs) {}

  void also_fetch(const Gather& targets) { targets_ = &targets; }

  // The rows will all have been asked for after so many calls of step().
  void start(const Index* rows, Index count, Index steps) {
    next_ = rows;
    end_ = rows + count;
    pace_ = ceil_divide(count, steps);
  }

  INLINE void step() {
    for (const Index* stop = next_ + std::min<Index>(pace_, end_ - next_); next_ < stop; ++next_) {
      inputs_.prefetch(*next_);
      if (targets_) targets_->prefetch(*next_);
    }
  }

 private:
  const Gather& inputs_;
  const Gather* targets_ = nullptr;
  const Index *next_ = nullptr, *end_ = nullptr;
  Index pace_ = 0;
};
