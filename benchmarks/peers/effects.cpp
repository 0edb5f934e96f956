// Von Bertalanffy growth with a normal effect on log linf for each group, on the well-conditioned
// scale. A row stands for `count` fish of mean length `y`; `within` is their sum of squares.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(count);
  DATA_SCALAR(within);
  DATA_IVECTOR(group);
  DATA_IVECTOR(at);  // each row's place in `ages`
  DATA_VECTOR(ages);
  DATA_SCALAR(young);
  DATA_SCALAR(old);
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(bend);  // k times the years between the anchors
  PARAMETER(log_sd);
  PARAMETER(log_sigma);
  PARAMETER_VECTOR(u);

  Type l1 = exp(log_l1), k = bend / (old - young);
  Type gap = (exp(log_l2) - l1) / (Type(1) - exp(-bend));
  vector<Type> curve = l1 + gap - gap * exp(-k * (ages - young)), size = exp(u);
  Type squares = within;
  for (int i = 0; i < y.size(); i++) {
    Type residual = y(i) - size(group(i)) * curve(at(i));
    squares += count(i) * residual * residual;
  }
  return count.sum() * (log_sigma + Type(0.5 * log(2 * M_PI))) +
         Type(0.5) * exp(Type(-2) * log_sigma) * squares -
         dnorm(u, Type(0), exp(log_sd), true).sum();
}
