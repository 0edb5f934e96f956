// Mean weight at age with cohort and year effects, for one source with every cell observed.
// The model gets the same help as jaxgrowth's: log lengths, standard normal effects, one
// exponential an effect, and sums along cohorts, from which TMB finds the sparse Hessian.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(observed);   // years by ages
  DATA_MATRIX(precision);  // 1 / sd
  DATA_SCALAR(constant);   // of all the normal densities
  PARAMETER(log_l1);
  PARAMETER(log_l2);
  PARAMETER(log_k);
  PARAMETER(log_sd_coh);
  PARAMETER(log_sd_yr);
  PARAMETER_VECTOR(cohort);
  PARAMETER_VECTOR(year);

  int years = observed.rows(), ages = observed.cols();
  Type l1 = exp(log_l1), l2 = exp(log_l2), sc = exp(log_sd_coh), sy = exp(log_sd_yr);
  Type span = (l2 - l1) / (Type(1) - exp(log_k * Type(ages - 1)));
  vector<Type> curve(ages), gain(ages);
  matrix<Type> weight(years, ages);
  for (int j = 0; j < ages; j++) {
    Type length = l1 + span * (Type(1) - exp(log_k * Type(j)));
    weight(0, j) = curve(j) = Type(exp(-11.0)) * length * length * length;
    gain(j) = j ? curve(j) - curve(j - 1) : curve(j);
  }
  Type centre_coh = Type(0.5) * sc * sc, centre_yr = Type(0.5) * sy * sy;
  for (int y = 1; y < years; y++) {
    weight(y, 0) = gain(0) * exp(centre_coh + sc * cohort(y));
    Type growth = exp(centre_yr + sy * year(y));
    for (int j = 1; j < ages; j++) weight(y, j) = weight(y - 1, j - 1) + gain(j) * growth;
  }
  Type squares = (cohort * cohort).sum() + (year * year).sum();
  for (int y = 0; y < years; y++) {
    for (int j = 0; j < ages; j++) {
      Type z = (observed(y, j) - weight(y, j)) * precision(y, j);
      squares += z * z;
    }
  }
  ADREPORT(curve);
  ADREPORT(weight);
  return constant + Type(0.5) * squares;
}
