# Fits each data set of `input` by TMB or nls, from the start that jaxgrowth uses, with SEs.
source("common.R")

# linf, k and t0 from the working scale, then the parameters that are simply logged.
natural <- function(x, young, old) {
  x <- unname(x)
  l1 <- exp(x[1])
  gap <- (exp(x[2]) - l1) / (1 - exp(-x[3]))
  k <- x[3] / (old - young)
  rest <- exp(x[-(1:3)])
  if (length(rest) == 3) rest[3] <- rest[3] / rest[2]  # the gamma's scale, from its mean
  c(l1 + gap, k, young + log(gap / (l1 + gap)) / k, rest)
}

by_tmb <- function(i, scale) {
  y <- input$length[i, ]
  at <- list(young = input$young[i], old = input$old[i])
  start <- lapply(input$start, `[`, i)
  if (input$model == "latent_age") {
    reads <- input$reads[i, , ]
    mean <- rowMeans(reads)
    pooled <- sqrt(mean(rowSums((reads - mean)^2) / (ncol(reads) - 1) / mean^2))
    data <- list(y = y, count = rep(ncol(reads), length(y)), sum = rowSums(reads),
                 square = rowSums(reads^2), read_cv = pooled)
    start$log_age <- log(mean)
  } else {
    data <- list(y = y, age = input$reads[i, , 1])
  }
  random <- if (!is.null(start$log_age)) "log_age"
  model <- TMB::MakeADFun(c(data, at), start, random = random, DLL = input$model, silent = TRUE)
  exact <- if (is.null(random)) model$he  # TMB has an exact Hessian only without random effects
  fit <- suppressWarnings(nlminb(model$par, model$fn, model$gr, exact, scale = scale))
  # Not sdreport, which would also compute a standard error for every fish's age.
  hessian <- if (is.null(exact)) optimHess(fit$par, model$fn, model$gr) else exact(fit$par)
  estimate <- natural(fit$par, at$young, at$old)
  jacobian <- apply(diag(1e-6, length(fit$par)), 2, function(step) {
    (natural(fit$par + step, at$young, at$old) - estimate) / 1e-6
  })
  c(-fit$objective, estimate, sqrt(diag(jacobian %*% solve(hessian, t(jacobian)))))
}

by_nls <- function(i, scale) {
  start <- natural(sapply(input$start, `[`, i), input$young[i], input$old[i])
  fit <- nls(y ~ linf * (1 - exp(-k * (age - t0))),
             list(y = input$length[i, ], age = input$reads[i, , 1]),
             list(linf = start[1], k = start[2], t0 = start[3]))
  c(logLik(fit), coef(fit), sqrt(diag(vcov(fit))))
}

compile_seconds <- if (input$peer == "tmb") build_tmb(input$model) else 0
fit_one <- if (input$peer == "tmb") by_tmb else by_nls
first_seconds <- seconds(fit_one(1, 1))
runs <- lapply(as.list(input$scales), function(scale) {
  times <- replicate(input$repeats, seconds(fits <<- t(sapply(seq_along(input$young), fit_one, scale))))
  list(fits = fits, seconds = min(times) / nrow(fits))
})
finish(runs = runs, compile_seconds = compile_seconds, first_seconds = first_seconds)
