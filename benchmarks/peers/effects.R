# Fits a random effect on log linf by TMB or nlme, from the start that jaxgrowth uses, with SEs.
# Each fit gives the log-likelihood, then linf, k, t0, the SD and sigma, and then their SEs.
source("common.R")
fish <- data.frame(y = input$length, age = input$age, group = factor(input$group))

natural <- function(x) {
  x <- unname(x)
  gap <- (exp(x[2]) - exp(x[1])) / (1 - exp(-x[3]))
  linf <- exp(x[1]) + gap
  k <- x[3] / (input$old - input$young)
  c(linf, k, input$young + log(gap / linf) / k, exp(x[4:5]))
}

# With `summed`, the fish of one group and age become one row, which a normal error allows.
by_tmb <- function(summed) {
  ages <- sort(unique(fish$age))
  rows <- list(y = fish$y, count = rep(1, nrow(fish)), group = as.integer(fish$group) - 1L,
               at = match(fish$age, ages) - 1L)
  within <- 0
  if (summed) {
    cell <- rows$group * length(ages) + rows$at
    sums <- rowsum(cbind(1, fish$y), cell, reorder = FALSE)
    rows <- lapply(rows, `[`, !duplicated(cell))
    rows[c("y", "count")] <- list(sums[, 2] / sums[, 1], sums[, 1])
    within <- sum(fish$y^2) - sum(rows$count * rows$y^2)
  }
  data <- c(rows, list(within = within, ages = ages, young = input$young, old = input$old))
  start <- c(input$start, list(u = numeric(nlevels(fish$group))))
  model <- TMB::MakeADFun(data, start, random = "u", DLL = "effects", silent = TRUE)
  fit <- nlminb(model$par, model$fn, model$gr, scale = input$scale)
  # Not sdreport, which would also compute a standard error for every group.
  hessian <- optimHess(fit$par, model$fn, model$gr)
  estimate <- natural(fit$par)
  jacobian <- apply(diag(1e-6, 5), 2, function(step) (natural(fit$par + step) - estimate) / 1e-6)
  c(-fit$objective, estimate, sqrt(diag(jacobian %*% solve(hessian, t(jacobian)))))
}

by_nlme <- function() {
  start <- natural(unlist(input$start))
  fit <- nlme::nlme(y ~ exp(a) * (1 - exp(-exp(b) * (age - t0))), fish, fixed = a + b + t0 ~ 1,
                    random = a ~ 1 | group, start = c(log(start[1:2]), start[3]), method = "ML",
                    control = nlme::nlmeControl(apVar = FALSE))
  curve <- c(exp(nlme::fixef(fit)[1:2]), nlme::fixef(fit)[3])
  sd <- fit$sigma * sqrt(as.matrix(fit$modelStruct$reStruct[[1]])[1])
  unname(c(logLik(fit), curve, sd, fit$sigma, sqrt(diag(vcov(fit))) * c(curve[1:2], 1), NA, NA))
}

compile_seconds <- if (input$peer == "tmb") build_tmb("effects") else 0
ways <- list(tmb = function() by_tmb(FALSE), `tmb-summed` = function() by_tmb(TRUE))
if (input$peer == "nlme") ways <- list(nlme = by_nlme)
runs <- lapply(ways, function(way) {
  first <- seconds(fit <- way())
  list(fit = fit, first = first, warm = min(replicate(input$repeats, seconds(way()))))
})
finish(runs = runs, compile_seconds = compile_seconds)
