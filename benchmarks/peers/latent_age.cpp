// Von Bertalanffy growth with normal-cv lengths, normal reads and gamma true ages.
// The random effect is log true age. The model gets the same help as jaxgrowth's: the
// well-conditioned scale, the reads reduced to sufficient statistics, constants hoisted.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(count);   // reads a fish
  DATA_VECTOR(sum);     // of its reads
  DATA_VECTOR(square);  // sum of its squared reads
  DATA_SCALAR(read_cv);
  DATA_SCALAR(young);
  DATA_SCALAR(old);
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(bend);  // k times the years between the anchors
  PARAMETER(log_cv);
  PARAMETER(log_shape);
  PARAMETER(log_mean);
  PARAMETER_VECTOR(log_age);

  Type l1 = exp(log_l1), l2 = exp(log_l2), cv = exp(log_cv), shape = exp(log_shape);
  Type k = bend / (old - young), scale = exp(log_mean - log_shape);
  Type linf = l1 + (l2 - l1) / (Type(1) - exp(-bend));
  Type gap = linf - l1;

  Type half_log_2pi = Type(0.5 * log(2 * M_PI));
  Type length_precision = Type(0.5) / (cv * cv);
  Type read_precision = Type(0.5) / (read_cv * read_cv);
  Type rate = Type(1) / scale;
  Type nll = Type(y.size()) * (lgamma(shape) + shape * log(scale) + log_cv + half_log_2pi) +
             count.sum() * (log(read_cv) + half_log_2pi);
  for (int i = 0; i < y.size(); i++) {
    Type age = exp(log_age(i));
    Type inverse = Type(1) / age;
    Type mean = linf - gap * exp(-k * (age - young));
    Type residual = y(i) / mean - Type(1);
    nll += log(mean) + length_precision * residual * residual +
           read_precision * ((square(i) * inverse - Type(2) * sum(i)) * inverse + count(i)) +
           (count(i) - shape) * log_age(i) + rate * age;
  }
  return nll;
}
