// The hidden layers' three products in 8-bit integers. Weights, sums across tiles, the output layer
// and Adam stay float32.
#pragma once

#include "rounding.h"

// The weights by unit. They take on the steps of the inputs, so that a product needs only their own.
OUTLINE void round_forward(const float* weights, const Layer& layer, const Levels& below,
                           Coefficients& result) {
  for (Index first = 0; first < layer.units; first += GROUP) {
    const float* group = weights + first * (layer.inputs + 1);
    const auto read = [&](Index quad, Quad (&terms)[4]) {
      UNROLL for (int i = 0; i < 4; ++i) {
        const Index input = 4 * quad + i;  // past the last, the step is zero
        terms[i] = load<Quad>(group + std::min(input, layer.inputs) * GROUP) * below.steps[input];
      }
    };
    round_weights(read, first, result);
  }
}

// The same by input, with the steps of the deltas.
OUTLINE void round_backward(const float* weights, const Layer& layer, const Levels& deltas,
                            Coefficients& result) {
  for (Index first = 0; first < layer.inputs; first += GROUP) {
    const auto read = [&](Index quad, Quad (&terms)[4]) {
      const float* square = weights + 4 * quad * (layer.inputs + 1) + first * GROUP;
      const Quad steps = load<Quad>(&deltas.steps[4 * quad]);
      UNROLL for (int i = 0; i < 4; ++i) terms[i] = load<Quad>(square + i * GROUP) * steps;
      transpose_quads(terms);
    };
    round_weights(read, first, result);
  }
}

// tile = finish(tile, weights · levels + biases), where biases(first) gives a group's.
template <class Biases, class Finish>
INLINE void multiply_into(Tile& tile, const Coefficients& weights, const Levels& levels,
                          Index panels, Lookahead* lookahead, Biases biases, Finish finish) {
  const Index quads = levels.quads, stride = tile.stride();
  for (Index first = 0; first < tile.units(); first += GROUP) {
    const Quad step = load<Quad>(&weights.steps[first]);
    const Quad shift = biases(first) - step * load<Quad>(&weights.sums[first]) * float(levels.zero);
    const std::uint32_t* coefficients = weights.of_group(first);
    const Words* source = levels.by_row.data();
    Strip* result = tile.panel(0) + first;
    Vector steps[GROUP], shifts[GROUP];
    EACH_UNIT steps[unit] = broadcast(step[unit]), shifts[unit] = broadcast(shift[unit]);
    for (Index panel = 0; panel < panels; ++panel, source += SPAN * quads, result += stride) {
      if (lookahead) lookahead->step();
      Mask sums[GROUP][SPAN];
      multiply(sums, coefficients, source, quads, quads);
      EACH_UNIT EACH_PART {
        Vector& value = result[unit].part[part];
        value = finish(value, multiply_add(to_floats(sums[unit][part]), steps[unit], shifts[unit]));
      }
    }
  }
}

OUTLINE void forward(const float* weights, Index inputs, const Coefficients& rounded,
                     const Levels& below, Tile& above, Index panels, Lookahead* lookahead) {
  const auto biases = [&](Index first) {
    return load<Quad>(weights + first * (inputs + 1) + inputs * GROUP);
  };
  multiply_into(above, rounded, below, panels, lookahead, biases,
                [](const Vector&, Vector sum) { return relu(sum); });
}

// Replaces the activations in `below` by their deltas.
OUTLINE void backward(const Coefficients& rounded, const Levels& deltas, Tile& below, Index panels) {
  multiply_into(below, rounded, deltas, panels, nullptr, [](Index) { return Quad{}; }, where_active);
}

// A layer's gradient while a batch lasts, with the inputs along the lanes.
struct Gradient {
  explicit Gradient(const Layer& layer)
      : vectors(ceil_divide(layer.inputs, LANES)),
        weights(layer.units * vectors),
        biases(layer.units) {}

  void move_to(float* packed, const Layer& layer) {
    for (Index first = 0; first < layer.units; first += GROUP) {
      float* group = packed + first * (layer.inputs + 1);
      const float* sums = reinterpret_cast<const float*>(&weights[first * vectors]);
      for (Index input = 0; input < layer.inputs; ++input) {
        EACH_UNIT group[input * GROUP + unit] = sums[unit * vectors * LANES + input];
      }
      store(group + layer.inputs * GROUP, load<Quad>(&biases[first]));
    }
    std::fill(weights.begin(), weights.end(), Vector{});
    std::fill(biases.begin(), biases.end(), 0);
  }

  Index vectors;  // of inputs
  std::vector<Vector> weights;
  std::vector<float> biases;
};

// From the vector of inputs `start` on: WIDTH at a time, and what is left by halves of that.
template <int WIDTH>
INLINE void add_blocks(Gradient& gradient, const Activations& below, const Coefficients& deltas,
                       Index quads, Index start) {
  for (; start + WIDTH <= gradient.vectors; start += WIDTH) {
    for (Index first = 0; first < static_cast<Index>(deltas.steps.size()); first += GROUP) {
      Mask sums[GROUP][WIDTH];
      multiply(sums, deltas.of_group(first), &below.by_unit[start * TILE_QUADS], TILE_QUADS, quads);
      EACH_UNIT {
        const float step = deltas.steps[first + unit];
        const float at_zero = deltas.sums[first + unit] * float(below.zero);
        Vector* total = &gradient.weights[(first + unit) * gradient.vectors + start];
        UNROLL for (int i = 0; i < WIDTH; ++i) {
          const Vector steps = load<Vector>(&below.steps[(start + i) * LANES]) * step;
          total[i] = multiply_add(to_floats(sums[unit][i]) - at_zero, steps, total[i]);
        }
      }
    }
  }
  if constexpr (WIDTH > 1) add_blocks<WIDTH / 2>(gradient, below, deltas, quads, start);
}

OUTLINE void add_gradient(Gradient& gradient, const Activations& below, const Coefficients& deltas,
                          Index panels) {
  add_blocks<SPAN>(gradient, below, deltas, panels * PANEL_ROWS / 4, 0);
  for (std::size_t unit = 0; unit < deltas.steps.size(); ++unit) {
    gradient.biases[unit] += deltas.steps[unit] * deltas.sums[unit];
  }
}

class ByteLayers {
 public:
  explicit ByteLayers(Stack& stack)
      : stack_(stack),
        layers_(stack.layout.layers),
        depths_(stack.layout.hidden_layers()),
        gathered_(1, round_up(layers_[0].inputs, 4)) {
    for (Index depth = 0; depth < depths_; ++depth) {
      const Layer& layer = layers_[depth];
      below_.emplace_back(layer.inputs, depth == 0 ? MIDDLE : 0);
      deltas_.emplace_back(layer.units);
      by_unit_.emplace_back(layer.units, below_[depth].quads);
      by_input_.emplace_back(depth == 0 ? 0 : layer.inputs, layer.units / 4);
      gradients_.emplace_back(stack.networks, Gradient(layer));
    }
    std::fill_n(below_[0].steps.begin(), layers_[0].inputs, 1.0f / SWING);
    first_weights_.assign(stack.networks, by_unit_[0]);
  }

  // The inputs' steps never change, so the first layer's weights are rounded once for a batch.
  void start_batch(const float* weights) {
    for (Coefficients& rounded : first_weights_) {
      round_forward(weights, layers_[0], below_[0], rounded);
      weights += stack_.layout.size;
    }
  }

  void load(const Index* rows, Index count) {
    ++tiles_seen_;
    for (Index start = 0; start < count; start += PANEL_ROWS) {
      stack_.inputs.fill(rows + start, std::min<Index>(PANEL_ROWS, count - start), gathered_);
      round_inputs(gathered_, start, 1, below_[0]);
    }
  }

  void run(Index network, const float* weights, Index panels) {
    std::vector<Tile>& tiles = stack_.tiles;
    forward(weights, layers_[0].inputs, first_weights_[network], below_[0], tiles[1], panels,
            &stack_.lookahead);
    for (Index depth = 1; depth < depths_; ++depth) {
      const Layer& layer = layers_[depth];
      round_activations(tiles[depth], panels, below_[depth]);
      round_forward(weights + layer.offset, layer, below_[depth], by_unit_[depth]);
      forward(weights + layer.offset, layer.inputs, by_unit_[depth], below_[depth],
              tiles[depth + 1], panels, nullptr);
    }
  }

  void differentiate(Index network, const float* weights, float*, Index panels) {
    for (Index depth = depths_ - 1; depth >= 0; --depth) {
      const Layer& layer = layers_[depth];
      Deltas& deltas = deltas_[depth];
      round_deltas(stack_.tiles[depth + 1], panels, tiles_seen_ * depths_ + depth, deltas);
      add_gradient(gradients_[depth][network], below_[depth], deltas.coefficients, panels);
      if (depth == 0) break;
      round_backward(weights + layer.offset, layer, deltas.levels, by_input_[depth]);
      backward(by_input_[depth], deltas.levels, stack_.tiles[depth], panels);
    }
  }

  void finish_batch(float* gradient) {
    for (Index network = 0; network < stack_.networks; ++network, gradient += stack_.layout.size) {
      for (Index depth = 0; depth < depths_; ++depth) {
        gradients_[depth][network].move_to(gradient + layers_[depth].offset, layers_[depth]);
      }
    }
  }

 private:
  Stack& stack_;
  const std::vector<Layer>& layers_;
  Index depths_, tiles_seen_ = 0;
  Tile gathered_;                            // a panel of inputs, which stays in the nearest cache
  std::vector<Coefficients> first_weights_;  // of each network
  // Of each hidden layer:
  std::vector<Activations> below_;
  std::vector<Deltas> deltas_;
  std::vector<Coefficients> by_unit_, by_input_;
  std::vector<std::vector<Gradient>> gradients_;  // and then of each network
};
