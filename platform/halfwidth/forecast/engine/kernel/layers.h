// One layer of one network over one tile: forward, backward and the gradient.
#pragma once

#include "gather.h"

// sums[unit] += weights[unit · STEP] · strip
template <int STEP>
INLINE void accumulate(Vector (&sums)[GROUP][SPAN], const float* weights, const Strip& strip) {
  Vector values[SPAN];
  EACH_PART values[part] = strip.part[part];
  EACH_UNIT {
    const Vector weight = broadcast(weights[unit * STEP]);
    EACH_PART add_product(sums[unit][part], weight, values[part]);
  }
}

// above = relu(W · below + b)
OUTLINE void forward(const float* weights, const Tile& below, Tile& above, Index panels,
                     Lookahead* lookahead) {
  const Index inputs = below.units(), units = above.units();
  for (Index panel = 0; panel < panels; ++panel) {
    const Strip* source = below.panel(panel);
    Strip* result = above.panel(panel);
    for (Index first = 0; first < units; first += GROUP) {
      if (lookahead) lookahead->step();
      const float* group = weights + first * (inputs + 1);
      Vector sums[GROUP][SPAN];
      EACH_UNIT EACH_PART sums[unit][part] = broadcast(group[inputs * GROUP + unit]);
      Index input = 0;
      do accumulate<1>(sums, group + input * GROUP, source[input]);
      while (++input < inputs);
      EACH_UNIT EACH_PART result[first + unit].part[part] = relu(sums[unit][part]);
    }
  }
}

// Replaces the activations in `below` by their deltas: W' · deltas where they are positive, else 0.
OUTLINE void backward(const float* weights, Tile& below, const Tile& deltas, Index panels) {
  const Index inputs = below.units(), units = deltas.units();
  for (Index panel = 0; panel < panels; ++panel) {
    const Strip* source = deltas.panel(panel);
    Strip* result = below.panel(panel);
    for (Index first = 0; first < inputs; first += GROUP) {
      Vector sums[GROUP][SPAN] = {};
      Index upper = 0;
      do {
        const float* square = weights + upper * (inputs + 1) + first * GROUP;
        UNROLL for (int i = 0; i < GROUP; ++i) accumulate<GROUP>(sums, square + i, source[upper + i]);
      } while ((upper += GROUP) < units);
      EACH_UNIT EACH_PART {
        Vector& activation = result[first + unit].part[part];
        activation = where_active(activation, sums[unit][part]);
      }
    }
  }
}

// The dot products, along the rows, of INPUTS neighbouring inputs with every unit's deltas.
template <int INPUTS>
INLINE void add_dot_products(float* gradient, const Tile& below, Index input, const Tile& deltas,
                             Index panels) {
  const Index units = deltas.units(), below_stride = below.stride(), stride = deltas.stride();
  for (Index first = 0; first < units; first += GROUP) {
    Vector sums[INPUTS][GROUP] = {};
    Index panel = 0;
    do {
      const Strip* x = below.panel(0) + panel * below_stride + input;
      const Strip* d = deltas.panel(0) + panel * stride + first;
      EACH_PART {
        Vector values[INPUTS];
        UNROLL for (int i = 0; i < INPUTS; ++i) values[i] = x[i].part[part];
        EACH_UNIT {
          const Vector delta = d[unit].part[part];
          UNROLL for (int i = 0; i < INPUTS; ++i) add_product(sums[i][unit], delta, values[i]);
        }
      }
    } while (++panel < panels);
    UNROLL for (int i = 0; i < INPUTS; ++i) {
      float* total = gradient + first * below_stride + (input + i) * GROUP;
      store(total, load<Quad>(total) + sum_lanes(sums[i][0], sums[i][1], sums[i][2], sums[i][3]));
    }
  }
}

// gradient += deltas · below'. Inputs go by threes, and the last two or four by twos.
OUTLINE void add_gradient(float* gradient, const Tile& below, const Tile& deltas, Index panels) {
  for (Index input = 0; input < below.stride();) {
    const Index left = below.stride() - input;
    if (left == 2 || left == 4) {
      add_dot_products<2>(gradient, below, input, deltas, panels);
      input += 2;
    } else {
      add_dot_products<3>(gradient, below, input, deltas, panels);
      input += 3;
    }
  }
}

// The output unit, for one panel.
INLINE Strip output(const float* weights, const Strip* below, Index inputs) {
  Strip sum;
  EACH_PART sum.part[part] = broadcast(weights[inputs]);
  for (Index input = 0; input < inputs; ++input) {
    const Vector weight = broadcast(weights[input]);
    EACH_PART sum.part[part] = multiply_add(weight, below[input].part[part], sum.part[part]);
  }
  return sum;
}

// The output unit's gradient, added lane by lane. If HIDDEN, `below` then holds its deltas.
template <bool HIDDEN>
INLINE void output_backward(const float* weights, Strip* below, Index inputs, Strip errors,
                            Vector* gradient) {
  for (Index input = 0; input < inputs; ++input) {
    const Vector weight = broadcast(weights[input]);
    Vector sum = gradient[input];
    EACH_PART {
      Vector& activation = below[input].part[part];
      sum = multiply_add(errors.part[part], activation, sum);
      if (HIDDEN) activation = where_active(activation, weight * errors.part[part]);
    }
    gradient[input] = sum;
  }
  EACH_PART gradient[inputs] += errors.part[part];
}
