source("common.R")
compile <- build_tmb("weight")

fit <- function(stock) {
  years <- nrow(stock$weight)
  constant <- sum(log(stock$sd)) + (length(stock$sd) + 2 * years) * log(2 * pi) / 2
  data <- list(observed = stock$weight, precision = 1 / stock$sd, constant = constant)
  start <- c(stock$start, list(cohort = numeric(years), year = numeric(years)))
  model <- TMB::MakeADFun(data, start, random = c("cohort", "year"), DLL = "weight", silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr, scale = stock$scale,
                 lower = c(-Inf, -Inf, -Inf, -5, -5), upper = c(Inf, Inf, Inf, 10, 10))
  report <- TMB::sdreport(model, best$par, getReportCovariance = FALSE)
  weights <- names(report$value) == "weight"
  list(objective = best$objective, weight = unname(report$value[weights]), se = report$sd[weights])
}

results <- lapply(input$groups, function(group) {
  first <- seconds(fit(group$stocks[[1]]))
  warm <- Inf
  for (i in seq_len(group$repeats)) warm <- min(warm, seconds(fits <- lapply(group$stocks, fit)))
  list(first = first, warm = warm / length(fits), fits = fits, peak_mb = peak_mb())
})
finish(compile = compile, groups = results)
