// How activations and parameters lie in memory.
//
// Rows run along the vector lanes. A panel is three vectors of rows, and a tile a few panels. All
// arithmetic is done on blocks of four units by one panel: twelve sums, which is enough to keep two
// multiply-add pipes busy and leaves four of AVX2's sixteen registers for the operands. The 8-bit
// builds have panels of another width.
#pragma once

#include <algorithm>
#include <vector>

#include "simd.h"

constexpr int GROUP = 4;  // units in a block
#if !defined(INT8)
constexpr int SPAN = 3;  // vectors in a panel
#elif LANES == 8
constexpr int SPAN = 2;  // AVX2's products of bytes need registers beside the sums
#else
constexpr int SPAN = 4;
#endif
constexpr int PANEL_ROWS = SPAN * LANES;

#define EACH_UNIT UNROLL for (int unit = 0; unit < GROUP; ++unit)
#define EACH_PART UNROLL for (int part = 0; part < SPAN; ++part)

constexpr Index ceil_divide(Index count, Index size) { return (count + size - 1) / size; }
constexpr Index round_up(Index count, Index size) { return ceil_divide(count, size) * size; }

// One unit's values for the rows of one panel.
struct Strip {
  Vector part[SPAN];

  float get(Index row) const { return part[row / LANES][row % LANES]; }
  void set(Index row, float value) { part[row / LANES][row % LANES] = value; }
};

// Panels × units. Each panel ends in a strip of ones, so a bias's gradient is like any weight's.
class Tile {
 public:
  Tile(Index panels, Index units) : units_(units), strips_(panels * (units + 1)) {
    for (Index index = 0; index < panels; ++index) {
      for (Vector& part : panel(index)[units].part) part = broadcast(1);
    }
  }

  Index units() const { return units_; }
  Index stride() const { return units_ + 1; }
  Strip* panel(Index index) { return strips_.data() + index * stride(); }
  const Strip* panel(Index index) const { return strips_.data() + index * stride(); }

 private:
  Index units_;
  std::vector<Strip> strips_;
};

// A layer's parameters are packed as groups × (inputs + 1) × units of the group, biases last. The
// output layer is one group of one unit. Hidden layers are padded to whole groups with units whose
// weights are zero: these are never active, so they get no gradient and stay zero.
struct Layer {
  Index inputs, units, group, offset;
};

class Layout {
 public:
  Layout(const Index* widths, Index count) {
    Index inputs = widths[0], offset = 0;
    for (Index depth = 1; depth < count; ++depth) {
      const Index group = depth + 1 < count ? GROUP : 1;
      layers.push_back({inputs, round_up(widths[depth], group), group, offset});
      map_parameters(layers.back(), widths[depth - 1], widths[depth]);
      offset += (inputs + 1) * layers.back().units;
      inputs = layers.back().units;
    }
    size = round_up(offset, LANES);
  }

  Index hidden_layers() const { return static_cast<Index>(layers.size()) - 1; }

  // 1 for a weight and 0 for a bias, packed.
  std::vector<float> penalised() const {
    std::vector<float> flags(size, 1);
    for (Index position : biases_) flags[position] = 0;
    return flags;
  }

  std::vector<float> pack(const float* flat, Index networks) const {
    std::vector<float> packed(networks * size);
    for (Index network = 0; network < networks; ++network) {
      for (Index position : positions_) packed[network * size + position] = *flat++;
    }
    return packed;
  }

  void unpack(const std::vector<float>& packed, float* flat) const {
    for (Index start = 0; start < static_cast<Index>(packed.size()); start += size) {
      for (Index position : positions_) *flat++ = packed[start + position];
    }
  }

  std::vector<Layer> layers;
  Index size;  // floats in a packed network: whole vectors

 private:
  void map_parameters(const Layer& layer, Index inputs, Index units) {
    for (Index unit = 0; unit < units; ++unit) {
      const Index place = unit % layer.group;
      const Index first = layer.offset + (unit - place) * (layer.inputs + 1) + place;
      for (Index input = 0; input < inputs; ++input) {
        positions_.push_back(first + input * layer.group);
      }
      biases_.push_back(first + layer.inputs * layer.group);
    }
    positions_.insert(positions_.end(), biases_.end() - units, biases_.end());
  }

  std::vector<Index> positions_;  // where each of the caller's parameters is packed
  std::vector<Index> biases_;
};
