// Separable catch at age under Hatch's priors. The cells of all indices are one list.
data {
  int Y; int A; int K; int S; int n; int full;
  int others[A - 1];
  matrix[Y, A] M;
  matrix[Y, A] log_catch;
  vector[n] log_index;
  vector[n] timing;
  int year[n]; int age[n]; int which_q[n]; int source[n];
}
transformed data {
  int cell[n];
  vector[Y * A] catches = to_vector(log_catch);
  for (i in 1:n) cell[i] = year[i] + Y * (age[i] - 1);
}
parameters {
  vector<lower=0.001, upper=2>[Y] f;
  vector<lower=0, upper=1>[A - 1] s;
  vector<lower=-20, upper=20>[Y] log_recruits;
  vector<lower=-20, upper=20>[A - 1] log_initial;
  vector<lower=-30, upper=30>[K] log_q;
  vector<lower=0.001, upper=10>[S] sigma;
}
model {
  row_vector[A] selectivity;
  matrix[Y, A] F;
  matrix[Y, A] Z;
  matrix[Y, A] logN;
  vector[Y * A] z;
  vector[Y * A] logs;
  selectivity[full] = 1;
  selectivity[others] = s';
  F = f * selectivity;
  Z = F + M;
  logN[, 1] = log_recruits;
  logN[1, 2:A] = log_initial';
  for (a in 2:A) for (y in 2:Y) logN[y, a] = logN[y - 1, a - 1] - Z[y - 1, a - 1];
  for (y in 2:Y) logN[y, A] = log_sum_exp(logN[y, A], logN[y - 1, A] - Z[y - 1, A]);
  z = to_vector(Z);
  logs = to_vector(logN);
  catches ~ normal(logs + log(to_vector(F) ./ z .* (1 - exp(-z))), sigma[1]);
  log_index ~ normal(log_q[which_q] + logs[cell] - timing .* z[cell], sigma[source]);
}
generated quantities {
  vector[Y] recruits = exp(log_recruits);
  vector[A - 1] initial = exp(log_initial);
  vector[K] q = exp(log_q);
}
