# Fits an agency's survey by windowed TMB, from the start that jaxgrowth uses, with SEs.
source("common.R")
source("windowed.R")

# How far a window reaches, on the log scale. This is about the least that gives the same answer.
DEPTH <- 12

# In jaxgrowth's order, with the curve that of the first sex.
natural <- function(x) {
  x <- unname(x)
  gap <- (exp(x[2]) - exp(x[1])) / (1 - exp(-x[3]))
  linf <- exp(x[1]) + gap
  k <- x[3] / (input$old - input$young)
  c(c(linf, k) * exp(-x[4:5] / 2), input$young + log(gap / linf) / k, x[4:5], exp(c(x[6:8], x[9] - x[8], x[10])))
}

# Roughly the information, from a regression on the mean reads with the years' effects taken out.
information_of <- function(data, start) {
  each <- rowSums(data$reads >= 0)
  aged <- each > 0 & data$sex >= 0
  age <- (rowSums(pmax(data$reads, 0)) / each + data$fractions[data$day + 1])[aged]
  male <- data$sex[aged]
  log_length <- function(x) {
    p <- natural(x)
    log(p[1]) + p[4] * male + log(-expm1(-p[2] * exp(p[5] * male) * (age - p[3])))
  }
  x <- unlist(start)[1:10]
  slopes <- (apply(x + diag(1e-6, 10)[, 1:5], 2, log_length) - log_length(x)) / 1e-6
  weight <- data$count[aged] * exp(-2 * start$log_cv)
  sums <- rowsum(cbind(1, slopes) * weight, data$year[aged])
  fish <- sum(data$count)
  of_rest <- c(2 * nrow(sums), 2 * sum(data$count[aged]), c(0.5, exp(start$log_shape)) * fish, read_information(data))
  information <- diag(c(numeric(5), of_rest))
  information[1:5, 1:5] <- crossprod(slopes * sqrt(weight)) -
    crossprod(sums[, -1] / sqrt(sums[, 1] + exp(-2 * start$log_sd)))
  information
}

fit <- function() {
  fractions <- unique(input$fraction)
  rows <- c(input[c("y", "count", "sex", "year")], list(day = match(input$fraction, fractions) - 1L))
  data <- c(in_order(rows, input$reads), input[c("young", "old")], list(fractions = fractions, depth = DEPTH))
  start <- c(input$start, list(u = numeric(max(input$year) + 1)))
  model <- TMB::MakeADFun(data, start, random = "u", DLL = "survey", silent = TRUE, checkParameterOrder = FALSE)
  found <- minimise(model, information_of(data, start))
  estimate <- natural(found$par)
  jacobian <- apply(diag(1e-6, 10), 2, function(step) (natural(found$par + step) - estimate) / 1e-6)
  c(-found$objective, estimate, sqrt(diag(jacobian %*% found$covariance %*% t(jacobian))))
}

compile_seconds <- build_tmb("survey")
times <- replicate(input$repeats, seconds(result <<- fit()))
finish(fit = result, first = times[1], warm = min(times), compile_seconds = compile_seconds)
