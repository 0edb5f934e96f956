// The reader model of Punt et al. (2008) for unbiased readers, with SD options 1, 2, 5 and 7.
// Readers who share an SD share one table, and missing reads are skipped. A row is summed over the
// true ages of its `window`, which is usually all of them.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(reads);   // rows by readers; negative where missing
  DATA_VECTOR(count);
  DATA_IVECTOR(set);     // each row's data set
  DATA_IMATRIX(window);  // each row's first and last true age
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
  // The band of reads that each true age needs, in each table.
  matrix<int> low = matrix<int>::Constant(option.size(), ages, ages), high = matrix<int>::Constant(option.size(), ages, -1);
  for (int i = 0; i < reads.rows(); i++)
    for (int j = 0; j < reads.cols(); j++)
      for (int a = window(i, 0); reads(i, j) >= 0 && a <= window(i, 1); a++) {
        low(kind(j), a) = std::min(low(kind(j), a), reads(i, j));
        high(kind(j), a) = std::max(high(kind(j), a), reads(i, j));
      }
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
      for (int r = std::max(low(g, a) - 1, 0); r <= high(g, a); r++) {
        Type next = r < oldest ? pnorm(20 * tanh(Type(r + 0.5 - a) * scale)) : Type(1);
        table(g)(a, r) = next - below;
        below = next;
      }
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
    int first = window(i, 0), width = window(i, 1) - first + 1;
    vector<Type> joint = proportions.row(set(i)).segment(first, width);
    for (int j = 0; j < reads.cols(); j++)
      if (reads(i, j) >= 0) joint *= table(kind(j)).col(reads(i, j)).segment(first, width).array();
    objective -= count(i) * log(joint.sum() + 1e-100);
  }
  ADREPORT(sd);
  ADREPORT(proportions);
  return objective;
}
