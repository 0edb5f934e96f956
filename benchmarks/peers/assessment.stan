// Separable catch at age under Hatch's priors. The cells of all indices are one list.
data {
  int Y; int A; int K; int S; int n; int full;
  array[A - 1] int others;
  matrix[Y, A] M;
  matrix[Y, A] log_catch;
  vector[n] log_index;
  vector[n] timing;
  array[n] int year; array[n] int age; array[n] int which_q; array[n] int source;
}
transformed data {
  array[n] int cell;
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
  selectivity[full] = 1;
  selectivity[others] = s';
  matrix[Y, A] F = f * selectivity;
  matrix[Y, A] Z = F + M;
  matrix[Y, A] logN;
  logN[, 1] = log_recruits;
  logN[1, 2:A] = log_initial';
  for (a in 2:A) logN[2:Y, a] = logN[1:(Y - 1), a - 1] - Z[1:(Y - 1), a - 1];
  for (y in 2:Y) logN[y, A] = log_sum_exp(logN[y, A], logN[y - 1, A] - Z[y - 1, A]);
  vector[Y * A] z = to_vector(Z);
  vector[Y * A] logs = to_vector(logN);
  catches ~ normal(logs + log(to_vector(F) ./ z .* (1 - exp(-z))), sigma[1]);
  log_index ~ normal(log_q[which_q] + logs[cell] - timing .* z[cell], sigma[source]);
}
generated quantities {
  vector[Y] recruits = exp(log_recruits);
  vector[A - 1] initial = exp(log_initial);
  vector[K] q = exp(log_q);
}
