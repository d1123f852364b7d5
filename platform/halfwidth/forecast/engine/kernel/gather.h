// Turning scattered rows of a row-major matrix into a tile. Done once for all networks of a stack.
#pragma once

#include "layout.h"

// Floats; or, if there are `months`, ranks as PackedRanks has them.
struct Matrix {
  const void* values;
  Index width;
  const float* divisors = nullptr;
  Index months = 0;

  Index row_bytes() const { return months ? 2 * (width + 1) : 4 * width; }
  const char* start(Index row) const { return static_cast<const char*>(values) + row * row_bytes(); }

  // The row's floats, which may have been made in `spare`.
  INLINE const float* read(Index row, float* __restrict spare) const {
    if (!months) return reinterpret_cast<const float*>(start(row));
    const auto* codes = reinterpret_cast<const std::uint16_t*>(start(row));
    const float* own = divisors + std::min<Index>(codes[width], months - 1) * width;
    for (Index column = 0; column < width; ++column) spare[column] = codes[column] / own[column];
    return spare;
  }
};

class Gather {
 public:
  // The tile's unit j gets scale · matrix[row, columns[j]] + shift.
  Gather(Matrix matrix, const Index* columns, Index count, float scale, float shift)
      : matrix_(matrix), scale_(scale), shift_(shift), spare_(LANES * matrix.width) {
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
  __attribute__((noinline)) void fill(const Index* rows, Index count, Tile& tile) {
    for (Index first = 0; first < round_up(count, PANEL_ROWS); first += LANES) {
      const float* sources[LANES];
      for (Index lane = 0; lane < LANES; ++lane) {
        const Index row = rows[std::min(first + lane, count - 1)];
        sources[lane] = matrix_.read(row, &spare_[lane * matrix_.width]);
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
    const char* source = matrix_.start(row);
    const Index bytes = matrix_.row_bytes();
    for (Index offset = 0; offset < bytes; offset += LINE) __builtin_prefetch(source + offset, 0, 2);
    __builtin_prefetch(source + bytes - 1, 0, 2);
  }

 private:
  static constexpr Index LINE = 64;  // bytes in a cache line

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

  Matrix matrix_;
  float scale_, shift_;
  std::vector<float> spare_;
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
