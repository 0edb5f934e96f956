# Fits each data set of `input$jobs` by TMB or nls, from the start that jaxgrowth uses, with SEs.
source("common.R")
source("windowed.R")

# linf, k and t0 from the working scale, then the parameters that are simply logged.
natural <- function(x, young, old) {
  x <- unname(x)
  l1 <- exp(x[1])
  gap <- (exp(x[2]) - l1) / (1 - exp(-x[3]))
  k <- x[3] / (old - young)
  rest <- exp(x[-(1:3)])
  if (length(rest) >= 3) rest[3] <- rest[3] / rest[2]  # the gamma's scale, from its mean
  c(l1 + gap, k, young + log(gap / (l1 + gap)) / k, rest)
}

# The inverse of `natural`, for the classes.
working <- function(p, young, old) {
  c(log(p[1] * (1 - exp(-p[2] * (c(young, old) - p[3])))), p[2] * (old - young),
    log(c(p[4], p[5], p[5] * p[6], p[7])))
}

# For free ages: the log-likelihood at `x`, with the determinant stiffened as jaxgrowth's is.
stiffened <- function(model, x) {
  plain <- -model$fn(x)
  mode <- model$env$last.par
  bend <- as.matrix(model$env$spHess(mode, random = TRUE))
  strong <- pmax(mode[model$env$random], 0)
  raised <- bend + diag(strong^2 / (1 + strong))
  plain - 0.5 * as.numeric(determinant(raised)$modulus - determinant(bend)$modulus)
}

fit_usual <- function(data, start, scale) {
  random <- if (length(start$effect)) "effect" else if (length(start$log_age)) "log_age"
  model <- TMB::MakeADFun(data, start, random = random, DLL = input$model, silent = TRUE)
  # TMB has an exact Hessian only without random effects, and for the classes it doubles the time.
  exact <- if (input$model == "ordinary_fit") model$he
  fit <- suppressWarnings(nlminb(model$par, model$fn, model$gr, exact, scale = scale))
  # Not sdreport, which would also compute a standard error for every fish's age.
  hessian <- if (is.null(exact)) optimHess(fit$par, model$fn, model$gr) else exact(fit$par)
  list(model = model, par = fit$par, objective = fit$objective, covariance = solve(hessian))
}

by_tmb <- function(i, job, scale) {
  y <- job$length[i, ]
  at <- list(young = job$young[i], old = job$old[i])
  start <- lapply(job$start, `[`, i)
  if (input$model == "latent_age") {
    reads <- job$reads[i, , ]
    mean <- rowMeans(reads)
    pooled <- sqrt(mean(rowSums((reads - mean)^2) / (ncol(reads) - 1) / mean^2))
    data <- list(y = y, count = rep(ncol(reads), length(y)), sum = rowSums(reads),
                 square = rowSums(reads^2), read_cv = pooled)
    start$log_age <- log(mean)
  } else if (startsWith(input$model, "classes")) {
    used <- job$count[i, ] > 0
    data <- list(y = y[used], count = job$count[i, used], reads = job$reads[i, used, ])
    start$effect <- numeric(if (is.null(job$ours)) 0 else ceiling(1.5 * max(data$reads)) + 3)
  } else {
    data <- list(y = y, age = job$reads[i, , 1])
  }
  fit <- if (input$model == "classes_windowed") fit_windowed(c(data, at), start) else fit_usual(c(data, at), start, scale)
  estimate <- natural(fit$par, at$young, at$old)
  jacobian <- apply(diag(1e-6, length(fit$par)), 2, function(step) {
    (natural(fit$par + step, at$young, at$old) - estimate) / 1e-6
  })
  loglik <- -fit$objective
  if (!is.null(job$ours)) {
    checking <<- checking + seconds(loglik <- stiffened(fit$model, working(job$ours[i, ], at$young, at$old)))
  }
  c(loglik, estimate, sqrt(diag(jacobian %*% fit$covariance %*% t(jacobian))))
}

by_nls <- function(i, job, scale) {
  start <- natural(sapply(job$start, `[`, i), job$young[i], job$old[i])
  fit <- nls(y ~ linf * (1 - exp(-k * (age - t0))),
             list(y = job$length[i, ], age = job$reads[i, , 1]),
             list(linf = start[1], k = start[2], t0 = start[3]))
  c(logLik(fit), coef(fit), sqrt(diag(vcov(fit))))
}

compile_seconds <- if (input$peer == "tmb") build_tmb(input$model) else 0
fit_one <- if (input$peer == "tmb") by_tmb else by_nls
runs <- lapply(input$jobs, function(job) {
  lapply(as.list(input$scales), function(scale) {
    fits <- list()
    # The seconds of one fit, less those spent in checking it.
    timed <- function(i) {
      checking <<- 0
      seconds(fits[[i]] <<- fit_one(i, job, scale)) - checking
    }
    sets <- seq_along(job$young)
    times <- matrix(replicate(input$repeats, sapply(sets, timed)), length(sets))
    list(fits = do.call(rbind, fits), first = times[1], seconds = min(colMeans(times)), peak_mb = peak_mb())
  })
})
finish(runs = runs, compile_seconds = compile_seconds)
