// Hatch & Jiao's measurement-error model, with each fish's true age as a parameter.
data {
  int<lower=1> n;
  int<lower=1> r;
  vector[n] log_length;
  vector[n] mean_log_read;
  real<lower=0> squares;  // of log reads about each fish's mean
  vector[n] lowest;
  vector[n] highest;
}
transformed data {
  vector[n] width = highest - lowest;
}
parameters {
  real<lower=300, upper=1200> linf;
  real<lower=0, upper=1> k;
  real<lower=-3, upper=1> t0;
  real<lower=0.0001, upper=10> sigma;
  real<lower=0.0001, upper=10> read_cv;
  vector<lower=0, upper=1>[n] place;  // of the true age in its window
}
model {
  vector[n] age = lowest + width .* place;
  log_length ~ normal(log(linf) + log1m_exp(-k * (age - t0)), sigma);
  mean_log_read ~ normal(log(age), read_cv / sqrt(r));
  target += -n * (r - 1) * log(read_cv) - 0.5 * squares / square(read_cv);
}
