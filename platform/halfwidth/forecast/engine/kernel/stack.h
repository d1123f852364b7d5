// A stack goes tile by tile, and within a tile network by network.
//
// Nothing in a network's arithmetic depends on the size of the stack or on its place in it, and
// nothing in a row's prediction on the other rows.
#pragma once

#include <numeric>

#include "gather.h"
#include "layers.h"

// Long enough to spread the cost of summing lanes; a tile of 123 inputs still fits the L2 cache.
constexpr Index TILE_ROWS = 384;
constexpr Index TILE_PANELS = TILE_ROWS / PANEL_ROWS;

struct Stack {
  Stack(const Index* widths, Index width_count, Index networks, Matrix ranks, const Index* columns)
      : layout(widths, width_count),
        networks(networks),
        inputs(ranks, columns, widths[0], 2, -1),
        lookahead(inputs) {
    for (const Layer& layer : layout.layers) tiles.emplace_back(TILE_PANELS, layer.inputs);
  }

  void run_hidden_layers(const float* weights, Index panels) {
    for (Index depth = 0; depth < layout.hidden_layers(); ++depth) {
      forward(weights + layout.layers[depth].offset, tiles[depth], tiles[depth + 1], panels,
              depth == 0 ? &lookahead : nullptr);
    }
  }

  // Has up to a tile of `rows` fetched while the first layers run over the present `panels`.
  void expect(const Index* rows, Index count, Index panels) {
    const Index blocks = networks * panels * ceil_divide(layout.layers[0].units, GROUP);
    lookahead.start(rows, std::min(count, TILE_ROWS), blocks);
  }

  Layout layout;
  Index networks;
  Gather inputs;
  Lookahead lookahead;
  std::vector<Tile> tiles;  // what each layer reads
};

inline void predict(Stack& stack, const float* flat_weights, Index count, float* predictions) {
  const std::vector<float> packed = stack.layout.pack(flat_weights, stack.networks);
  const Layer last = stack.layout.layers.back();
  Index rows[2 * TILE_ROWS];  // this tile's and the next one's
  for (Index start = 0; start < count; start += TILE_ROWS) {
    const Index length = std::min(TILE_ROWS, count - start);
    std::iota(rows, rows + 2 * TILE_ROWS, start);
    stack.inputs.fill(rows, length, stack.tiles[0]);
    stack.expect(rows + length, count - start - length, TILE_PANELS);
    for (Index network = 0; network < stack.networks; ++network) {
      const float* weights = packed.data() + network * stack.layout.size;
      stack.run_hidden_layers(weights, ceil_divide(length, PANEL_ROWS));
      for (Index first = 0; first < length; first += PANEL_ROWS) {
        const Strip* below = stack.tiles.back().panel(first / PANEL_ROWS);
        const Strip values = output(weights + last.offset, below, last.inputs);
        for (Index row = 0; row < std::min<Index>(PANEL_ROWS, length - first); ++row) {
          predictions[(start + first + row) * stack.networks + network] = values.get(row);
        }
      }
    }
  }
}

// The hidden layers' part in training, in float32. ByteLayers does the same in 8-bit integers.
class FloatLayers {
 public:
  explicit FloatLayers(Stack& stack) : stack_(stack) {}

  void start_batch(const float*) {}
  void load(const Index* rows, Index count) { stack_.inputs.fill(rows, count, stack_.tiles[0]); }
  void run(Index, const float* weights, Index panels) { stack_.run_hidden_layers(weights, panels); }

  // From the deltas in the last tile.
  void differentiate(Index, const float* weights, float* gradient, Index panels) {
    std::vector<Tile>& tiles = stack_.tiles;
    for (Index depth = stack_.layout.hidden_layers() - 1; depth >= 0; --depth) {
      const Index offset = stack_.layout.layers[depth].offset;
      add_gradient(gradient + offset, tiles[depth], tiles[depth + 1], panels);
      if (depth > 0) backward(weights + offset, tiles[depth], tiles[depth + 1], panels);
    }
  }

  void finish_batch(float*) {}

 private:
  Stack& stack_;
};
