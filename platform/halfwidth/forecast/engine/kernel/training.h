// Backpropagation and Adam, whatever arithmetic the hidden layers use.
#pragma once

#include <cmath>

#include "stack.h"

// The gradient of each network's mean squared error over a batch.
template <class Layers>
class Backpropagation {
 public:
  Backpropagation(Stack& stack, const float* targets, Index columns)
      : stack_(stack),
        hidden_(stack),
        targets_({targets, columns}, first_indices(columns).data(), columns, 1, 0),
        target_tile_(TILE_PANELS, columns),
        output_sums_(stack.networks * stack.tiles.back().stride()) {
    stack.lookahead.also_fetch(targets_);
  }

  // The batch is the first `count` of the `left` rows that the epoch has still to see.
  void add(const Index* rows, Index count, Index left, const float* weights, float* gradient) {
    hidden_.start_batch(weights);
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
    hidden_.finish_batch(gradient);
    collect_output_sums(gradient);
  }

 private:
  static std::vector<Index> first_indices(Index count) {
    std::vector<Index> indices(count);
    std::iota(indices.begin(), indices.end(), 0);
    return indices;
  }

  void load_tile(const Index* rows, Index count, float scale) {
    hidden_.load(rows, count);
    targets_.fill(rows, count, target_tile_);
    for (Strip& strip : scales_) EACH_PART strip.part[part] = broadcast(scale);
    for (Index row = count; row < round_up(count, PANEL_ROWS); ++row) {
      scales_[row / PANEL_ROWS].set(row % PANEL_ROWS, 0);
    }
  }

  void add_tile(Index network, const float* weights, float* gradient, Index panels) {
    hidden_.run(network, weights, panels);
    run_output_layer(network, weights + stack_.layout.layers.back().offset, panels);
    hidden_.differentiate(network, weights, gradient, panels);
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
  Layers hidden_;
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
