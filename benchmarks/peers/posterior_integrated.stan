// Hatch & Jiao's measurement-error model, with each fish's true age integrated out by
// Gauss-Legendre quadrature on log age. The nodes are fixed, around the fish's mean log read.
data {
  int<lower=1> n;
  int<lower=1> r;
  int<lower=1> nodes;
  vector[n] log_length;
  vector[n] mean_log_read;
  real<lower=0> squares;  // of log reads about each fish's mean
  matrix[n, nodes] log_age;
  vector[nodes] weight;
}
transformed data {
  matrix[n, nodes] age = exp(log_age);
  matrix[n, nodes] y = rep_matrix(log_length, nodes);
  matrix[n, nodes] misread = -0.5 * r * square(log_age - rep_matrix(mean_log_read, nodes));
}
parameters {
  real<lower=300, upper=1200> linf;
  real<lower=0, upper=1> k;
  real<lower=-3, upper=1> t0;
  real<lower=0.0001, upper=10> sigma;
  real<lower=0.0001, upper=10> read_cv;
}
model {
  matrix[n, nodes] residual = y - log(linf - linf * exp(k * t0) * exp(-k * age));
  matrix[n, nodes] joint = log_age + misread * inv_square(read_cv) - square(residual) * (0.5 / square(sigma));
  target += sum(log(exp(joint) * weight));
  target += -n * (log(sigma) + r * log(read_cv)) - 0.5 * squares / square(read_cv);
}
