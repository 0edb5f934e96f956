// The default growth model, with the age classes summed out. A fish's log density in a class is
// linear in its counts of each read and in 1, y and y^2, so one matrix product gives them all.
data {
  int<lower=1> n;
  int<lower=0> oldest;  // read
  int<lower=1> classes;
  matrix[n, oldest + 4] design;  // the counts of reads 0 to oldest, then 1, y and y^2
  real young;
  real old;
  vector[7] prior_centre;  // of linf, k, t0, cv, shape, scale and read_cv
  vector[7] prior_spread;
  vector[7] middle;  // of x, below
  matrix[7, 7] root;  // of its covariance
}
transformed data {
  row_vector[classes] age;
  row_vector[classes] log_middle;
  matrix[oldest + 1, classes] edge;
  for (a in 1:classes) {
    age[a] = a - 1;
    log_middle[a] = log(a - 0.5);
    for (r in 1:oldest + 1) edge[r, a] = fabs(r + 0.5 - a) / (max(a - 1, 1) * sqrt2());
  }
}
parameters {
  vector[7] white;
}
transformed parameters {
  vector[7] x = middle + root * white;
  real l1 = exp(x[1]);
  real k = x[3];
  real gap = (exp(x[2]) - l1) / -expm1(-k * (old - young));
  real linf = l1 + gap;
  real t0 = young + log(gap / linf) / k;
  real cv = exp(x[4]);
  real shape = exp(x[5]);
  real scale = exp(x[6]);
  real read_cv = exp(x[7]);
}
model {
  row_vector[classes] share = (shape - 1) * log_middle - age / scale;
  row_vector[classes] slope = inv(cv * (linf - gap * exp(-k * (age - young))));
  matrix[oldest + 1, classes] tails = erfc(edge / read_cv);  // twice each edge's nearer tail
  matrix[oldest + 4, classes] terms;
  matrix[n, classes] joint;
  vector[n] each;
  for (a in 1:classes) {
    for (r in 1:oldest + 1) {
      real before = r > 1 ? tails[r - 1, a] : 0;
      real twice = r < a ? tails[r, a] - before : r == a ? 2 - tails[r, a] - before : before - tails[r, a];
      terms[r, a] = log(twice + 1e-300);
    }
  }
  terms[oldest + 2] = share + log(slope) - (log_sum_exp(share) + 0.5 / square(cv));
  terms[oldest + 3] = slope / cv;
  terms[oldest + 4] = -0.5 * square(slope);
  joint = design * terms;
  for (i in 1:n) each[i] = log_sum_exp(joint[i]);
  target += sum(each);

  target += lognormal_lpdf([linf, k, shape, scale] | prior_centre[{1, 2, 5, 6}], prior_spread[{1, 2, 5, 6}]);
  target += normal_lpdf([t0, cv, read_cv] | 0, prior_spread[{3, 4, 7}]);
  // The Jacobian of the natural parameters in x.
  target += sum(x) - k - log(k * gap * -expm1(-k * (old - young)));
}
