// The reader model of Punt et al. (2008) for unbiased readers, with SD options 1, 2, 5 and 7.
// Readers who share an SD share one table, and missing reads are skipped.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(reads);   // rows by readers; negative where missing
  DATA_VECTOR(count);
  DATA_IVECTOR(set);     // each row's data set
  DATA_IMATRIX(groups);  // data sets by (minus, plus, reference)
  DATA_IVECTOR(kind);    // each reader's table
  DATA_IVECTOR(option);  // each table's SD option
  DATA_MATRIX(spline);   // the weight of each knot at each age
  DATA_INTEGER(youngest);
  DATA_INTEGER(oldest);
  PARAMETER_VECTOR(theta);
  PARAMETER_VECTOR(probs);
  PARAMETER_VECTOR(slope);

  int ages = oldest + 1;
  matrix<Type> sd(option.size(), ages);
  vector<matrix<Type> > table(option.size());
  for (int g = 0, at = 0; g < option.size(); g++) {
    table(g).resize(ages, ages);
    int used = option(g) == 1 ? 1 : option(g) == 2 ? 3 : option(g) == 7 ? 2 : spline.cols();
    vector<Type> p = theta.segment(at, used);
    at += used;
    if (option(g) == 5) p = exp(p);
    for (int a = 0; a < ages; a++) {
      Type age = std::max(a, 1), s;
      if (option(g) == 1) s = p(0) * age;
      else if (option(g) == 7) s = p(0) + (p(1) - p(0)) * (age - 1) / Type(oldest - 1);
      else if (option(g) == 2)
        s = p(0) + (p(2) - p(0)) * (1 - exp(-p(1) * (age - 1))) / (1 - exp(-p(1) * (oldest - 1)));
      else s = fabs((vector<Type>(spline.row(a)) * p).sum());
      sd(g, a) = s;
      Type below = 0, scale = 1 / (20 * s);
      for (int r = 0; r < oldest; r++) {
        Type next = pnorm(20 * tanh(Type(r + 0.5 - a) * scale));
        table(g)(a, r) = next - below;
        below = next;
      }
      table(g)(a, oldest) = 1 - below;
    }
  }

  matrix<Type> proportions(groups.rows(), ages);
  proportions.setZero();
  for (int b = 0, q = 0, u = 0; b < groups.rows(); b++) {
    int minus = groups(b, 0), plus = groups(b, 1);
    vector<Type> w(ages);
    w.setZero();
    for (int a = minus; a <= plus; a++) w(a) = a == groups(b, 2) ? Type(1) : exp(probs(q++));
    for (int a = youngest; a < minus; a++) w(a) = w(minus) * exp(slope(u) * (minus - a));
    u += minus > youngest;
    for (int a = plus + 1; a < ages; a++) w(a) = w(plus) * exp(slope(u) * (a - plus));
    u += plus < oldest;
    proportions.row(b) = w / w.sum();
  }

  Type objective = 1e-6 * (probs * probs).sum() + 0.01 * (slope * slope).sum();
  for (int i = 0; i < reads.rows(); i++) {
    vector<Type> joint = proportions.row(set(i));
    for (int j = 0; j < reads.cols(); j++)
      if (reads(i, j) >= 0) joint *= table(kind(j)).col(reads(i, j)).array();
    objective -= count(i) * log(joint.sum() + 1e-100);
  }
  ADREPORT(sd);
  ADREPORT(proportions);
  return objective;
}
