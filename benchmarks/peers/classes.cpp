// Von Bertalanffy growth with normal-cv lengths, whole-year reads and gamma age classes.
// The curve and the read probabilities are tabulated once an evaluation, and probabilities are
// multiplied, so a fish costs one exponential a class. With `effect`, ages are free.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(count);   // fish a row
  DATA_IMATRIX(reads);  // -1 where missing
  DATA_SCALAR(young);
  DATA_SCALAR(old);
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(bend);  // k times the years between the anchors
  PARAMETER(log_cv);
  PARAMETER(log_shape);
  PARAMETER(log_mean);
  PARAMETER(log_read_cv);
  PARAMETER_VECTOR(effect);  // one a class, or none

  int oldest = reads.maxCoeff(), classes = (3 * oldest + 1) / 2 + 3;
  Type l1 = exp(log_l1), l2 = exp(log_l2), precision = exp(-log_cv), k = bend / (old - young);
  Type linf = l1 + (l2 - l1) / (Type(1) - exp(-bend));
  Type shape = exp(log_shape), rate = exp(log_shape - log_mean), sharp = exp(-log_read_cv);

  vector<Type> share(classes), slope(classes);
  matrix<Type> chance(oldest + 1, classes);
  for (int a = 0; a < classes; a++) {
    share(a) = exp((shape - Type(1)) * log(a + 0.5) - rate * (a + 0.5));
    if (effect.size()) share(a) *= exp(effect(a));
    slope(a) = precision / (linf - (linf - l1) * exp(-k * (Type(a) - young)));
    Type before = 0;
    for (int r = 0; r <= oldest; r++) {  // each edge's probability is that of its nearer tail
      Type tail = pnorm(sharp * Type(-fabs(r + 0.5 - a) / std::max(a, 1)));
      chance(r, a) = r < a ? tail - before : r == a ? Type(1) - tail - before : before - tail;
      before = tail;
    }
  }
  vector<Type> level = share * slope / (share.sum() * Type(sqrt(2 * M_PI)));
  slope *= Type(M_SQRT1_2);
  precision *= Type(M_SQRT1_2);

  Type nll = -dnorm(effect, Type(0), Type(1), true).sum();
  for (int i = 0; i < y.size(); i++) {
    Type total = 0;
    for (int a = 0; a < classes; a++) {
      Type z = y(i) * slope(a) - precision;
      Type joint = exp(-z * z);
      for (int j = 0; j < reads.cols(); j++)
        if (reads(i, j) >= 0) joint *= chance(reads(i, j), a);
      total += joint * level(a);  // last, so that the effects touch little of the tape
    }
    nll -= count(i) * log(total);
  }
  return nll;
}
