# The reader model by TMB: as it is usually fitted, and with every saving that we know.
source("common.R")
compile <- build_tmb("readers")

# The template's data and parameters, and the bounds of those that are free.
problem_of <- function(case) {
  ages <- pmax(0:case$oldest, 1)
  knots <- as.numeric(unlist(case$knots))
  weights <- function(k) splinefun(knots, as.numeric(knots == k), method = "fmm")(ages)
  data <- case[c("reads", "count", "set", "groups", "kind", "option", "youngest", "oldest")]
  data$spline <- vapply(knots, weights, numeric(length(ages)))
  data$window <- cbind(0, rep(case$oldest, length(case$count)))
  start <- lapply(case$start, as.numeric)
  free <- case$limits[, 4] > 0
  bound <- function(column, probs, slope) {
    c(case$limits[free, column], rep(probs, length(start$probs)), rep(slope, length(start$slope)))
  }
  list(data = data, start = start, map = list(theta = factor(ifelse(free, seq_along(free), NA))),
       lower = bound(1, -20, -10), upper = bound(2, 20, 1))
}

answer <- function(best, report) {
  sd <- names(report$value) == "sd"
  list(objective = best$objective, iterations = best$iterations, sd = unname(report$value[sd]), se = report$sd[sd])
}

usual <- function(case) {
  problem <- problem_of(case)
  model <- TMB::MakeADFun(problem$data, problem$start, map = problem$map, DLL = "readers", silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr, lower = problem$lower, upper = problem$upper,
                 control = list(iter.max = 2000, eval.max = 4000))
  answer(best, TMB::sdreport(model, best$par, getReportCovariance = FALSE))
}

# Readers who share a table are interchangeable, so rows that differ only in their order are one.
merged <- function(data) {
  for (own in split(seq_along(data$kind), data$kind)) {
    reads <- data$reads[, own, drop = FALSE]
    data$reads[, own] <- matrix(reads[order(row(reads), reads)], nrow(reads), byrow = TRUE)
  }
  pattern <- do.call(paste, c(list(data$set), asplit(data$reads, 2)))
  first <- !duplicated(pattern)
  data$count <- as.vector(rowsum(data$count, pattern, reorder = FALSE))
  data$reads <- data$reads[first, , drop = FALSE]
  data$set <- data$set[first]
  data
}

windowed <- function(case) {
  problem <- problem_of(case)
  data <- merged(problem$data)
  reads <- ifelse(data$reads < 0, NA, data$reads)
  each <- rowSums(!is.na(reads))
  mean <- rowMeans(reads, na.rm = TRUE)
  cv <- sqrt(sum(data$count * rowSums((reads - mean)^2, na.rm = TRUE)) / sum(data$count * (each - 1) * pmax(mean, 1)^2))
  # Five standard errors of the mean read. Among a dozen ages a window saves nothing.
  reach <- if (case$oldest < 12) Inf else 1 + 5 * cv * mean / sqrt(each)
  data$window <- cbind(pmax(floor(mean - reach), 0), pmin(ceiling(mean + reach), case$oldest))
  model <- TMB::MakeADFun(data, problem$start, map = problem$map, type = "ADFun", atomic = FALSE,
                          DLL = "readers", silent = TRUE, checkParameterOrder = FALSE)
  slopes <- function(x, which) {
    steps <- diag(1e-6, length(x))[, which, drop = FALSE]
    (apply(x + steps, 2, model$gr) - as.vector(model$gr(x))) / 1e-6
  }
  # The information on a proportion's log is about a third of its fish. The rest is measured.
  fish <- unlist(lapply(seq_len(nrow(data$groups)), function(b) {
    ages <- setdiff(data$groups[b, 1]:data$groups[b, 2], data$groups[b, 3])
    drop((data$count * (data$set == b - 1)) %*% pmax(1 - abs(outer(mean, ages, "-")), 0))
  }))
  probs <- names(model$par) == "probs"
  information <- numeric(length(probs))
  information[probs] <- fish / 3
  information[!probs] <- abs(diag(slopes(model$par, !probs)[!probs, , drop = FALSE]))
  best <- nlminb(model$par, model$fn, model$gr, scale = sqrt(information + 0.01), lower = problem$lower,
                 upper = problem$upper, control = list(iter.max = 2000, eval.max = 4000, rel.tol = 1e-9))
  hessian <- slopes(best$par, TRUE)
  answer(best, TMB::sdreport(model, best$par, 0.5 * (hessian + t(hessian)), getReportCovariance = FALSE))
}

fit <- if (input$peer == "tmb") usual else windowed
results <- lapply(input$cases, function(case) {
  first <- seconds(result <- fit(case))
  c(result, first = first, warm = min(replicate(input$repeats, seconds(fit(case)))))
})
finish(compile = compile, cases = results)
