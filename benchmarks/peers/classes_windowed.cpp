// The model of classes.cpp, over each fish's window of classes and a band of the read table.
#include "windows.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(count);   // fish a row
  DATA_IMATRIX(reads);  // -1 where missing; sorted along each row, and then by row
  DATA_SCALAR(young);
  DATA_SCALAR(old);
  DATA_SCALAR(depth);
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(bend);  // k times the years between the anchors
  PARAMETER(log_cv);
  PARAMETER(log_shape);
  PARAMETER(log_mean);
  PARAMETER(log_read_cv);
  PARAMETER_VECTOR(effect);  // one a class, or none

  int fish = y.size(), classes = (3 * reads.maxCoeff() + 1) / 2 + 3;
  Type offset = Type(M_SQRT1_2) * exp(-log_cv), sharp = exp(-log_read_cv);
  Type shape = exp(log_shape), rate = exp(log_shape - log_mean);
  vector<Type> slope = slopes_of(log_l1, log_l2, bend, young, old, offset, classes), share(classes);
  for (int a = 0; a < classes; a++) share(a) = exp((shape - Type(1)) * log(a + 0.5) - rate * (a + 0.5));
  vector<Type> level = share * slope, strength = exp(effect);
  Windows<Type> windows(y, reads, level.matrix(), slope.matrix(), vector<int>::Zero(fish), offset, sharp, depth);
  auto chance = windows.chances(reads, sharp, level);

  // The shares' sum stands apart, so that a fish touches only the effects of its own window.
  if (effect.size()) share *= strength;
  Type nll = count.sum() * log(share.sum() * Type(sqrt(M_PI))) - dnorm(effect, Type(0), Type(1), true).sum();

#ifdef TMBAD_FRAMEWORK
  // Fish whose windows are equally wide share one node of the tape for each step. That would hide
  // the sparsity of the effects' Hessian, so it is for gamma ages alone.
  if (!effect.size()) {
    typedef vectorize::vector<Type> Block;
    std::vector<std::vector<int> > by_width(classes + 1);
    for (int i = 0; i < fish; i++) by_width[windows.width(i)].push_back(i);
    for (int width = 1; width <= classes; width++) {
      vector<int> own(by_width[width]);
      if (!own.size()) continue;
      Block size = vector<Type>(y(own)), weight = vector<Type>(count(own)), total;
      vector<Type> slopes(own.size()), chances(own.size());
      for (int c = 0; c < width; c++) {
        for (int q = 0; q < own.size(); q++) {
          slopes(q) = slope(windows.first(own(q)) + c);
          chances(q) = chance[own(q)][c];
        }
        Block z = size * Block(slopes) - offset, joint = Block(chances) / exp(z * z);
        total = c ? Block(total + joint) : joint;
      }
      nll -= Block(weight * log(total)).sum();
    }
    return nll;
  }
#endif
  for (int i = 0; i < fish; i++) {
    Type total = 0;
    for (int c = 0, a = windows.first(i); c < windows.width(i); c++, a++) {
      Type z = y(i) * slope(a) - offset, joint = chance[i][c] / exp(z * z);
      total += effect.size() ? joint * strength(a) : joint;
    }
    nll -= count(i) * log(total);
  }
  return nll;
}
