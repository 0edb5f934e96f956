# The fastest way that we know to fit a windowed model by TMB.

# The fish with their reads sorted along each row, and then by row.
in_order <- function(data, reads) {
  reads <- matrix(reads[order(row(reads), reads)], nrow(reads), byrow = TRUE)
  rows <- do.call(order, asplit(reads, 2))
  c(lapply(data, `[`, rows), list(reads = reads[rows, , drop = FALSE]))
}

# How far below a fish's likeliest class its window reaches, on the log scale. This is about the
# least that keeps the whole log-likelihood within 1e-4. Year classes can move it further.
depth_for <- function(fish, free) log(fish) + if (free) 10 else 8

# Roughly the information on the curve and log CV, from a regression on the mean reads.
growth_information <- function(data, start) {
  each <- rowSums(data$reads >= 0)
  aged <- each > 0
  age <- rowSums(pmax(data$reads, 0))[aged] / each[aged]
  log_length <- function(p) {
    log(exp(p[1]) + (exp(p[2]) - exp(p[1])) * expm1(-p[3] * (age - data$young) / (data$old - data$young)) / expm1(-p[3]))
  }
  p <- c(start$log_l1, start$log_l2, start$bend)
  slopes <- (apply(p + diag(1e-6, 3), 2, log_length) - log_length(p)) / 1e-6
  information <- diag(2 * sum(data$count[aged]), 4)
  information[1:3, 1:3] <- crossprod(slopes * sqrt(data$count[aged])) * exp(-2 * start$log_cv)
  information
}

# The same for the log of the read CV.
read_information <- function(data) 1.5 * sum(data$count * pmax(rowSums(data$reads >= 0) - 1, 0))

# Minimises on a scale where the `information` is the identity, and stops as jaxgrowth does, within
# about 0.005 standard errors. The Hessian takes one more gradient a parameter.
minimise <- function(model, information) {
  root <- backsolve(chol(information), diag(nrow(information)))
  fn <- function(z) model$fn(model$par + drop(root %*% z))
  gr <- function(z) drop(as.vector(model$gr(model$par + drop(root %*% z))) %*% root)
  origin <- numeric(nrow(root))
  fit <- suppressWarnings(nlminb(origin, fn, gr, control = list(rel.tol = 1e-5 / abs(fn(origin)))))
  hessian <- (apply(fit$par + diag(1e-3, nrow(root)), 2, gr) - gr(fit$par)) / 1e-3
  list(par = model$par + drop(root %*% fit$par), objective = fit$objective, evaluations = fit$evaluations,
       covariance = root %*% solve(0.5 * (hessian + t(hessian)), t(root)))
}

# A tape that runs only some twenty times is not worth optimising, unless it has effects.
taped <- function(dll, data, start, free) {
  TMB::config(optimize.instantly = as.integer(free), DLL = dll)
  if (free) {
    return(TMB::MakeADFun(data, start, random = "effect", DLL = dll, silent = TRUE, checkParameterOrder = FALSE))
  }
  TMB::MakeADFun(data, start, type = "ADFun", atomic = FALSE, DLL = dll, silent = TRUE, checkParameterOrder = FALSE)
}

# `data` and `start` are as for classes.cpp. Returns the `model` with what `minimise` gives.
fit_windowed <- function(data, start) {
  free <- length(start$effect) > 0
  fish <- sum(data$count)
  data <- c(in_order(data[c("y", "count")], data$reads), data[c("young", "old")], depth = depth_for(fish, free))
  of_ages <- c(0.5, exp(start$log_shape)) * fish
  if (free) of_ages <- 1 / (1 / of_ages + 1 / c(50, 250))  # year classes, and not fish, set the limit
  information <- diag(c(numeric(4), of_ages, read_information(data)))
  information[1:4, 1:4] <- growth_information(data, start)
  model <- taped("classes_windowed", data, start, free)
  c(list(model = model), minimise(model, information))
}
