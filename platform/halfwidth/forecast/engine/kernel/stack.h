// Prediction and training of a stack: tile by tile, and within a tile network by network.
//
// Nothing in a network's arithmetic depends on the size of the stack or on its place in it, and
// nothing in a row's prediction on the other rows.
#pragma once

#include <cmath>
#include <numeric>

#include "gather.h"
#include "layers.h"

// Long enough to spread the cost of summing lanes; a tile of 123 inputs still fits the L2 cache.
constexpr Index TILE_ROWS = 384;
constexpr Index TILE_PANELS = TILE_ROWS / PANEL_ROWS;

struct Stack {
  Stack(const Index* widths, Index width_count, Index networks, const float* ranks,
        Index rank_columns, const Index* columns)
      : layout(widths, width_count),
        networks(networks),
        inputs(ranks, rank_columns, columns, widths[0], 2, -1),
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

// The gradient of each network's mean squared error over a batch.
class Backpropagation {
 public:
  Backpropagation(Stack& stack, const float* targets, Index target_columns)
      : stack_(stack),
        targets_(targets, target_columns, first_indices(target_columns).data(), target_columns, 1, 0),
        target_tile_(TILE_PANELS, target_columns),
        output_sums_(stack.networks * stack.tiles.back().stride()) {
    stack.lookahead.also_fetch(targets_);
  }

  // The batch is the first `count` of the `left` rows that the epoch has still to see.
  void add(const Index* rows, Index count, Index left, const float* weights, float* gradient) {
    // Tiles of even length: a short last one would pay a whole tile's overhead.
    const Index panels = ceil_divide(count, PANEL_ROWS);
    const Index step = ceil_divide(panels, ceil_divide(panels, TILE_PANELS)) * PANEL_ROWS;
    for (Index start = 0; start < count; start += step) {
      const Index length = std::min(step, count - start);
      load_tile(rows + start, length, 2.0f / static_cast<float>(count));
      stack_.expect(rows + start + length, left - start - length, ceil_divide(length, PANEL_ROWS));
      for (Index network = 0; network < stack_.networks; ++network) {
        const Index offset = network * stack_.layout.size;
        add_tile(network, weights + offset, gradient + offset, ceil_divide(length, PANEL_ROWS));
      }
    }
    collect_output_sums(gradient);
  }

 private:
  static std::vector<Index> first_indices(Index count) {
    std::vector<Index> indices(count);
    std::iota(indices.begin(), indices.end(), 0);
    return indices;
  }

  void load_tile(const Index* rows, Index count, float scale) {
    stack_.inputs.fill(rows, count, stack_.tiles[0]);
    targets_.fill(rows, count, target_tile_);
    for (Strip& strip : scales_) EACH_PART strip.part[part] = broadcast(scale);
    for (Index row = count; row < round_up(count, PANEL_ROWS); ++row) {
      scales_[row / PANEL_ROWS].set(row % PANEL_ROWS, 0);
    }
  }

  void add_tile(Index network, const float* weights, float* gradient, Index panels) {
    stack_.run_hidden_layers(weights, panels);
    run_output_layer(network, weights + stack_.layout.layers.back().offset, panels);
    for (Index depth = stack_.layout.hidden_layers() - 1; depth >= 0; --depth) {
      const Index offset = stack_.layout.layers[depth].offset;
      add_gradient(gradient + offset, stack_.tiles[depth], stack_.tiles[depth + 1], panels);
      if (depth > 0) backward(weights + offset, stack_.tiles[depth], stack_.tiles[depth + 1], panels);
    }
  }

  void run_output_layer(Index network, const float* weights, Index panels) {
    Tile& below = stack_.tiles.back();
    const Index inputs = below.units(), column = target_tile_.units() == 1 ? 0 : network;
    Strip errors[TILE_PANELS];
    for (Index panel = 0; panel < panels; ++panel) {
      const Strip values = output(weights, below.panel(panel), inputs);
      const Strip& target = target_tile_.panel(panel)[column];
      EACH_PART {
        errors[panel].part[part] = (values.part[part] - target.part[part]) * scales_[panel].part[part];
      }
    }
    Vector* sums = output_sums_.data() + network * below.stride();
    for (Index panel = 0; panel < panels; ++panel) {
      if (stack_.layout.hidden_layers() > 0) {
        output_backward<true>(weights, below.panel(panel), inputs, errors[panel], sums);
      } else {
        output_backward<false>(weights, below.panel(panel), inputs, errors[panel], sums);
      }
    }
  }

  void collect_output_sums(float* gradient) {
    const Layer last = stack_.layout.layers.back();
    Vector* sum = output_sums_.data();
    for (Index network = 0; network < stack_.networks; ++network) {
      float* total = gradient + network * stack_.layout.size + last.offset;
      for (Index input = 0; input <= last.inputs; ++input, ++sum) {
        total[input] += sum_lanes(*sum, *sum, *sum, *sum)[0];
        *sum = Vector{};
      }
    }
  }

  Stack& stack_;
  Gather targets_;
  Tile target_tile_;
  Strip scales_[TILE_PANELS];  // 2 / the batch's rows; 0 for the rows that fill up a panel
  std::vector<Vector> output_sums_;
};

// Adam as torch has it, on the loss plus l2 · Σ weight².
struct Adam {
  static constexpr double BETA1 = 0.9, BETA2 = 0.999;
  static constexpr float EPSILON = 1e-8f;

  Adam(const Stack& stack, const float* weights, const float* first, const float* second)
      : weights(stack.layout.pack(weights, stack.networks)),
        first(stack.layout.pack(first, stack.networks)),
        second(stack.layout.pack(second, stack.networks)),
        gradient(this->weights.size()),
        penalised(stack.layout.penalised()) {}

  // Takes step number `count`, from 1, and clears the gradient.
  void step(Index count, double rate, const double* l2) {
    const float stride = static_cast<float>(rate / (1 - std::pow(BETA1, count)));
    const float unbias = static_cast<float>(1 / std::sqrt(1 - std::pow(BETA2, count)));
    const std::size_t size = penalised.size();
    for (std::size_t start = 0; start < weights.size(); start += size) {
      const float decay = static_cast<float>(2 * *l2++);
      float *w = &weights[start], *m = &first[start], *v = &second[start], *g = &gradient[start];
      const float* flags = penalised.data();
      for (std::size_t i = 0; i < size; i += LANES) {
        const Vector weight = load<Vector>(w + i);
        const Vector slope = load<Vector>(g + i) + decay * load<Vector>(flags + i) * weight;
        const Vector mean = float(BETA1) * load<Vector>(m + i) + float(1 - BETA1) * slope;
        const Vector square = float(BETA2) * load<Vector>(v + i) + float(1 - BETA2) * slope * slope;
        store(w + i, weight - stride * mean / (square_root(square) * unbias + EPSILON));
        store(m + i, mean);
        store(v + i, square);
        store(g + i, Vector{});
      }
    }
  }

  std::vector<float> weights, first, second, gradient, penalised;  // packed
};
