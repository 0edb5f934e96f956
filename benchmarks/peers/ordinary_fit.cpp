// Von Bertalanffy growth with known ages and normal lengths, on the well-conditioned scale.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(age);
  DATA_SCALAR(young);
  DATA_SCALAR(old);
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(bend);  // k times the years between the anchors
  PARAMETER(log_sigma);

  Type l1 = exp(log_l1), k = bend / (old - young);
  Type gap = (exp(log_l2) - l1) / (Type(1) - exp(-bend));
  vector<Type> residual = y - (l1 + gap) + gap * exp(-k * (age - young));
  return Type(y.size()) * (log_sigma + Type(0.5 * log(2 * M_PI))) +
         Type(0.5) * exp(Type(-2) * log_sigma) * (residual * residual).sum();
}
