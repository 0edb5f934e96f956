// The model of default_posterior.stan, with the fish in groups that share a window of classes.
// Each group is one small matrix product, and only a band of the read table is worked out.
data {
  int<lower=1> classes;
  int<lower=1> edges;
  vector[edges] edge;  // (the edge of a read - the class) / (the class sqrt 2), towards its tail
  int<lower=1> cells;  // of the band
  int near[cells];
  int far[cells];
  int<lower=1> groups;
  int shape_of[groups, 3];  // its fish, its terms and its classes
  int<lower=1> values;
  vector[values] design;  // for each group in turn: its fish's counts of each read, 1, y and y^2
  int<lower=1> places;
  int place[places];  // for each group in turn: where its terms are in `terms`
  real young;
  real old;
  vector[7] prior_centre;  // of linf, k, t0, cv, shape, scale and read_cv
  vector[7] prior_spread;
  vector[7] middle;  // of x, below
  matrix[7, 7] root;  // of its covariance
}
transformed data {
  vector[classes] age;
  vector[classes] log_middle;
  vector[classes] ones = rep_vector(1, classes);
  for (a in 1:classes) {
    age[a] = a - 1;
    log_middle[a] = log(a - 0.5);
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
  vector[classes] share = (shape - 1) * log_middle - age / scale;
  vector[classes] slope = inv(cv * (linf - gap * exp(-k * (age - young))));
  vector[edges] tails = erfc(edge / read_cv);
  vector[cells + 3 * classes + 1] terms = append_row(
    append_row(log(tails[near] - tails[far]), share + log(slope) - (log_sum_exp(share) + 0.5 / square(cv))),
    append_row(append_row(slope / cv, -0.5 * square(slope)), -100));  // the last is outside the band
  int v = 1;
  int p = 1;
  for (g in 1:groups) {
    int fish = shape_of[g, 1];
    int height = shape_of[g, 2];
    int width = shape_of[g, 3];
    target += sum(log(exp(to_matrix(segment(design, v, fish * height), fish, height)
                          * to_matrix(terms[segment(place, p, height * width)], height, width))
                      * head(ones, width)));
    v += fish * height;
    p += height * width;
  }

  target += lognormal_lpdf([linf, k, shape, scale] | prior_centre[{1, 2, 5, 6}], prior_spread[{1, 2, 5, 6}]);
  target += normal_lpdf([t0, cv, read_cv] | 0, prior_spread[{3, 4, 7}]);
  // The Jacobian of the natural parameters in x.
  target += sum(x) - k - log(k * gap * -expm1(-k * (old - young)));
}
