// Sums over only the age classes that a fish can be in. Lengths are normal with a constant CV.
#include <TMB.hpp>

// P(read | class), put on the tape only for the band of cells that is asked for.
template <class Type>
struct ReadTable {
  Type sharp;  // 1 / read CV
  matrix<Type> tails, chances;
  matrix<int> has_tail, has_chance;

  ReadTable(Type sharp, int classes, int oldest)
      : sharp(sharp), tails(classes, oldest + 1), chances(classes, oldest + 1),
        has_tail(matrix<int>::Zero(classes, oldest + 1)), has_chance(has_tail) {}

  // The nearer tail of the edge above read r.
  Type tail(int a, int r) {
    if (r < 0) return 0;
    if (!has_tail(a, r)++) tails(a, r) = pnorm(sharp * Type(-fabs(r + 0.5 - a) / std::max(a, 1)));
    return tails(a, r);
  }

  Type operator()(int a, int r) {
    if (!has_chance(a, r)++) {
      Type above = tail(a, r), below = tail(a, r - 1);
      chances(a, r) = r < a ? above - below : r == a ? Type(1) - above - below : below - above;
    }
    return chances(a, r);
  }
};

// A fish's length has the density slope exp(-z^2) / sqrt(pi) in a class, with z = y slope - offset.
// Its window holds the classes within `depth` of its likeliest, on the log scale, at the values
// with which the model is taped. `level` is a class's share times its slope. Both have a row for
// each class, and a fish takes the column that `kind` names.
template <class Type>
struct Windows {
  vector<int> first, width;

  Windows(vector<Type> y, matrix<int> reads, matrix<Type> level, matrix<Type> slope, vector<int> kind,
          Type offset, Type sharp, Type depth) : first(y.size()), width(y.size()) {
    int classes = level.rows(), oldest = reads.maxCoeff();
    vector<double> z(classes), joint(classes);
    matrix<double> log_level(classes, level.cols()), slopes(classes, level.cols());
    matrix<double> rough(classes, oldest + 1);  // log P(read | class), up to a constant
    for (int a = 0; a < classes; a++) {
      double age = std::max(a, 1), log_age = log(age);
      for (int d = 0; d < level.cols(); d++) {
        log_level(a, d) = log(asDouble(level(a, d)));
        slopes(a, d) = asDouble(slope(a, d));
      }
      for (int r = 0; r <= oldest; r++) {
        double away = asDouble(sharp) * std::max(abs(r - a) - 0.5, 0.) / age;
        rough(a, r) = -0.5 * away * away - log_age;
      }
    }
    for (int i = 0; i < y.size(); i++) {
      z = asDouble(y(i)) * slopes.col(kind(i)).array() - asDouble(offset);
      joint = log_level.col(kind(i)).array() - z * z;
      for (int j = 0; j < reads.cols(); j++)
        if (reads(i, j) >= 0) joint += rough.col(reads(i, j)).array();
      double least = joint.maxCoeff() - asDouble(depth);
      int low = 0, high = classes - 1;
      while (low < high && joint(low) < least) low++;
      while (low < high && joint(high) < least) high--;
      first(i) = low;
      width(i) = high - low + 1;
    }
  }

  // For each fish and each class of its window, `factor` times the chance of all its reads. The
  // reads are sorted, so a fish shares the first part of that product with the one before it.
  std::vector<std::vector<Type> > chances(matrix<int> reads, Type sharp, vector<Type> factor) {
    int classes = factor.size(), each = reads.cols();
    ReadTable<Type> table(sharp, classes, reads.maxCoeff());
    matrix<Type> product(classes, each + 1);
    product.col(0) = factor;
    std::vector<int> before(classes, -1);
    std::vector<std::vector<Type> > found(first.size());
    for (int i = 0; i < first.size(); i++) {
      found[i].reserve(width(i));
      for (int a = first(i); a < first(i) + width(i); a++) {
        int j = 0;
        while (before[a] >= 0 && j < each && reads(i, j) == reads(before[a], j)) j++;
        for (; j < each; j++)
          product(a, j + 1) = reads(i, j) < 0 ? product(a, j) : product(a, j) * table(a, reads(i, j));
        before[a] = i;
        found[i].push_back(product(a, each));
      }
    }
    return found;
  }
};

// The slope of each class, from the logs of the lengths at two ages.
template <class Type>
vector<Type> slopes_of(Type log_l1, Type log_l2, Type bend, Type young, Type old, Type offset, int classes) {
  Type l1 = exp(log_l1), k = bend / (old - young), gap = (exp(log_l2) - l1) / (Type(1) - exp(-bend));
  vector<Type> slope(classes);
  for (int a = 0; a < classes; a++) slope(a) = offset / (l1 + gap - gap * exp(-k * (Type(a) - young)));
  return slope;
}
