// Von Bertalanffy growth with centred log-skew-t errors, under López Quintero's priors.
// Fish of the same age and length are one row with a count.
data {
  int<lower=1> n;
  int<lower=1> oldest;
  int<lower=1, upper=oldest> age[n];
  vector[n] log_length;
  vector[n] count;
  vector[6] middle;  // of x, below
  matrix[6, 6] root;  // of its covariance
}
parameters {
  vector[6] white;
}
transformed parameters {
  vector[6] x = middle + root * white;
  real linf = exp(x[1]);
  real k = exp(x[2]);
  real t0 = -exp(x[3]);
  real precision = exp(x[4]);
  real nu = 2 + exp(x[5]);
  real slant = x[6];
  real sigma = inv_sqrt(precision);
}
model {
  real centre = slant / sqrt(1 + square(slant)) * sqrt(nu / pi())
                * exp(lgamma((nu - 1) / 2) - lgamma(nu / 2));
  vector[oldest] log_curve;
  vector[n] z;
  vector[n] z2;
  vector[n] w;
  vector[n] log_tail;
  for (a in 1:oldest) log_curve[a] = log(linf) + log1m_exp(-k * (a - t0));
  z = (log_length - log_curve[age]) / sigma + centre;
  z2 = square(z);
  w = slant * sqrt(nu + 1) * z ./ sqrt(nu + z2);
  for (i in 1:n) log_tail[i] = student_t_lcdf(w[i] | nu + 1, 0, 1);
  target += sum(count) * (lgamma((nu + 1) / 2) - lgamma(nu / 2) - 0.5 * log(nu) - log(sigma));
  target += dot_product(count, log_tail - (nu + 1) / 2 * log1p(z2 / nu));

  target += normal_lpdf(linf | 0, 10) + gamma_lpdf(k | 15, 100) + gamma_lpdf(-t0 | 10, 4)
            + gamma_lpdf(precision | 0.1, 0.1) + exponential_lpdf(nu - 2 | 0.5)
            + normal_lpdf(slant | 0, 10) + sum(x[1:5]);
}
