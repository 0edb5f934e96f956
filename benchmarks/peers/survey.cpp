// Age classes with dates, two sexes, unsexed and unaged fish, and a normal effect of the year on
// log linf. Each fish is summed over its own window of classes, for each sex that it may be of.
#include "windows.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(count);   // fish a row
  DATA_IMATRIX(reads);  // -1 where missing; sorted along each row, and then by row
  DATA_IVECTOR(sex);    // 0, 1, or -1 if unknown
  DATA_IVECTOR(year);
  DATA_IVECTOR(day);  // each row's place in `fractions`
  DATA_VECTOR(fractions);
  DATA_SCALAR(young);
  DATA_SCALAR(old);
  DATA_SCALAR(depth);
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(bend);  // k times the years between the anchors
  PARAMETER(log_linf_sex);
  PARAMETER(log_k_sex);
  PARAMETER(log_sd);
  PARAMETER(log_cv);
  PARAMETER(log_shape);
  PARAMETER(log_mean);
  PARAMETER(log_read_cv);
  PARAMETER_VECTOR(u);

  int fish = y.size(), days = fractions.size(), classes = (3 * reads.maxCoeff() + 1) / 2 + 3;
  Type offset = Type(M_SQRT1_2) * exp(-log_cv), sharp = exp(-log_read_cv);
  Type shape = exp(log_shape), rate = exp(log_shape - log_mean);
  vector<Type> share(classes), shrink = exp(-u);
  for (int a = 0; a < classes; a++) share(a) = exp((shape - Type(1)) * log(a + 0.5) - rate * (a + 0.5));
  Type l1 = exp(log_l1), gap = (exp(log_l2) - l1) / (Type(1) - exp(-bend)), mid_k = bend / (old - young);
  Type t0 = young + log(gap / (l1 + gap)) / mid_k;
  Type nll = count.sum() * log(Type(2 * sqrt(M_PI)) * share.sum()) - dnorm(u, Type(0), exp(log_sd), true).sum();

  vector<Type> total(fish), size(fish);
  total.setZero();
  for (int i = 0; i < fish; i++) size(i) = y(i) * shrink(year(i));
  for (int s = 0; s < 2; s++) {
    // A slope is the offset over the mean length. Fish of one sex and day share them.
    Type top = offset / ((l1 + gap) * exp(log_linf_sex * Type(s - 0.5))), k = mid_k * exp(log_k_sex * Type(s - 0.5));
    vector<Type> by_day = exp(-k * fractions), by_class(classes);
    for (int a = 0; a < classes; a++) by_class(a) = exp(-k * (Type(a) - t0));
    matrix<Type> slope(classes, days), level(classes, days);
    for (int d = 0; d < days; d++)
      for (int a = 0; a < classes; a++) {
        slope(a, d) = top / (Type(1) - by_class(a) * by_day(d));
        level(a, d) = share(a) * slope(a, d);
      }

    std::vector<int> rows;
    for (int i = 0; i < fish; i++)
      if (sex(i) != 1 - s) rows.push_back(i);
    vector<int> own(rows), on = day(own);
    matrix<int> own_reads(own.size(), reads.cols());
    for (int q = 0; q < own.size(); q++) own_reads.row(q) = reads.row(own(q));
    Windows<Type> windows(vector<Type>(size(own)), own_reads, level, slope, on, offset, sharp, depth);
    auto chance = windows.chances(own_reads, sharp, vector<Type>(vector<Type>::Ones(classes)));
    for (int q = 0; q < own.size(); q++)
      for (int c = 0, a = windows.first(q), i = own(q); c < windows.width(q); c++, a++) {
        Type z = size(i) * slope(a, on(q)) - offset;
        total(i) += chance[q][c] * level(a, on(q)) / exp(z * z);
      }
  }
  vector<Type> by_year(u.size());
  by_year.setZero();
  for (int i = 0; i < fish; i++) {
    nll -= count(i) * (log(total(i)) + Type(sex(i) < 0 ? 0 : M_LN2));
    by_year(year(i)) += count(i);
  }
  return nll + (by_year * u).sum();
}
