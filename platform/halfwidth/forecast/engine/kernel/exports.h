// The kernel's C interface. native.py calls it, after checks.py has checked every argument.
// An 8-bit build, which sets INT8, only trains, and needs a hidden layer.
// Both functions return 0, or 1 if memory ran out, in which case they have changed nothing.
#pragma once

#include <new>

#include "training.h"

#if defined(INT8)
#include "byte_layers.h"
using Layers = ByteLayers;
#else
using Layers = FloatLayers;
#endif

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT int halfwidth_interface_version() { return 2; }

#if !defined(INT8)
EXPORT int halfwidth_predict(const Index* widths, Index width_count, Index networks,
                             const void* ranks, Index rank_columns, const float* divisors,
                             Index months, const Index* columns, const float* weights, Index rows,
                             float* predictions) try {
  if (networks == 0) return 0;
  const FlushDenormals flushing;
  Stack stack(widths, width_count, networks, {ranks, rank_columns, divisors, months}, columns);
  predict(stack, weights, rows, predictions);
  return 0;
} catch (const std::bad_alloc&) {
  return 1;
}
#endif

EXPORT int halfwidth_train_epoch(const Index* widths, Index width_count, Index networks,
                                 const void* ranks, Index rank_columns, const float* divisors,
                                 Index months, const Index* columns,
                                 float* weights, float* first_moment, float* second_moment,
                                 Index steps, const float* targets, Index target_columns,
                                 const Index* order, Index rows, Index batch_size,
                                 const double* rates, const double* l2) try {
  if (networks == 0) return 0;
  const FlushDenormals flushing;
  Stack stack(widths, width_count, networks, {ranks, rank_columns, divisors, months}, columns);
  Backpropagation<Layers> backpropagation(stack, targets, target_columns);
  Adam adam(stack, weights, first_moment, second_moment);
  for (Index start = 0; start < rows; start += batch_size) {
    const Index count = std::min(batch_size, rows - start);
    backpropagation.add(order + start, count, rows - start, adam.weights.data(),
                        adam.gradient.data());
    adam.step(++steps, *rates++, l2);
  }
  stack.layout.unpack(adam.weights, weights);
  stack.layout.unpack(adam.first, first_moment);
  stack.layout.unpack(adam.second, second_moment);
  return 0;
} catch (const std::bad_alloc&) {
  return 1;
}
