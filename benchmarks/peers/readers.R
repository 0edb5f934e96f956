source("common.R")
compile <- build_tmb("readers")

fit <- function(case) {
  ages <- pmax(0:case$oldest, 1)
  knots <- as.numeric(unlist(case$knots))
  weights <- function(k) splinefun(knots, as.numeric(knots == k), method = "fmm")(ages)
  data <- case[c("reads", "count", "set", "groups", "kind", "option", "youngest", "oldest")]
  data$spline <- vapply(knots, weights, numeric(length(ages)))
  start <- lapply(case$start, as.numeric)
  free <- case$limits[, 4] > 0
  model <- TMB::MakeADFun(data, start, map = list(theta = factor(ifelse(free, seq_along(free), NA))),
                          DLL = "readers", silent = TRUE)
  bound <- function(column, probs, slope) {
    c(case$limits[free, column], rep(probs, length(start$probs)), rep(slope, length(start$slope)))
  }
  best <- nlminb(model$par, model$fn, model$gr, lower = bound(1, -20, -10), upper = bound(2, 20, 1),
                 control = list(iter.max = 2000, eval.max = 4000))
  report <- TMB::sdreport(model, best$par, getReportCovariance = FALSE)
  list(objective = best$objective, iterations = best$iterations,
       sd = unname(report$value[names(report$value) == "sd"]),
       se = report$sd[names(report$value) == "sd"])
}

results <- lapply(input$cases, function(case) {
  first <- seconds(result <- fit(case))
  c(result, first = first, warm = min(replicate(input$repeats, seconds(fit(case)))))
})
finish(compile = compile, cases = results)
