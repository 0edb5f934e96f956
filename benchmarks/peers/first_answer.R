# A user's whole script: read a table, fit a model by TMB, print the estimates.
# Arguments: latent_age, classes or classes_windowed, the table, and "compile" unless the model is already built.
arguments <- commandArgs(TRUE)
name <- arguments[1]
if (length(arguments) > 2) {
  invisible(TMB::compile(paste0(name, ".cpp"), flags = "-O3 -march=native", safebounds = FALSE))
}
dyn.load(TMB::dynlib(name))

table <- read.csv(arguments[2])
y <- table[[grep("^length", names(table), ignore.case = TRUE)]]
reads <- as.matrix(table[grep("^read", names(table), ignore.case = TRUE)])
count <- rowSums(!is.na(reads))
age <- rowMeans(reads, na.rm = TRUE)
pooled <- sqrt(mean((rowSums((reads - age)^2, na.rm = TRUE) / (count - 1) / age^2)[count > 1]))
old <- age > mean(age)
data <- list(y = y, young = mean(age[!old]), old = mean(age[old]))
start <- list(log_l1 = log(mean(y[!old])), log_l2 = log(mean(y[old])), bend = 1, log_cv = log(0.1),
              log_shape = log(mean(age)^2 / var(age)), log_mean = log(mean(age)))
if (name != "latent_age") {
  data <- c(data, list(count = rep(1, length(y)), reads = ifelse(is.na(reads), -1L, reads)))
  start <- c(start, list(log_read_cv = log(pooled), effect = numeric(0)))
} else {
  data <- c(data, list(count = count, sum = count * age, square = rowSums(reads^2, na.rm = TRUE),
                       read_cv = pooled))
  start$log_age <- log(age)
}

if (name == "classes_windowed") {
  source("windowed.R")
  fit <- fit_windowed(data, start)
} else {
  model <- TMB::MakeADFun(data, start, random = if (name == "latent_age") "log_age", DLL = name,
                          silent = TRUE)
  fit <- suppressWarnings(nlminb(model$par, model$fn, model$gr, scale = sqrt(length(y))))
  fit$covariance <- solve(optimHess(fit$par, model$fn, model$gr))
}
print(cbind(estimate = fit$par, se = sqrt(diag(fit$covariance))))
cat(sprintf("%.8f\n", -fit$objective))
