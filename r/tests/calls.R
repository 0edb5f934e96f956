source("support/common.R")

set.seed(1)
fish <- data.frame(age = rep(1:12, 10), sex = factor(rep(c("F", "\u0141\u2640"), each = 60)))
fish$length <- 500 * (1 - exp(-0.25 * (fish$age + 0.5))) + rnorm(120, 0, 20)

local({
  before <- options(jaxgrowth.program = "no-such-program")
  on.exit(options(before))
  stopifnot(grepl("uv tool install", refusal(fit_growth(fish))))
})

need_program()

# With known ages and a constant SD, the fit is that of nls.
fit <- fit_growth(fish)
peer <- nls(length ~ linf * (1 - exp(-k * (age - t0))), fish, list(linf = 500, k = 0.2, t0 = 0))
deviance <- function(p) {
  -sum(dnorm(fish$length, p[1] * (1 - exp(-p[2] * (fish$age - p[3]))), p[4], log = TRUE))
}
information <- optimHess(coef(fit), deviance, control = list(ndeps = 1e-4 * abs(coef(fit))))
stopifnot(
  fit$ok,
  near(coef(fit)[1:3], coef(peer), 1e-5),
  near(AIC(fit), AIC(peer), 1e-8),
  near(BIC(fit), BIC(peer), 1e-8),
  near(vcov(fit), solve(information), 1e-3),
  near(confint(fit, "t0", 0.9), t(coef(fit)["t0"] + qnorm(c(0.05, 0.95)) * sqrt(vcov(fit)[3, 3])), 1e-8),
  near(predict(fit, data.frame(age = 3))$length, as.vector(predict(peer, list(age = 3))), 1e-5),
  identical(summary(fit)$parameters$parameter, names(coef(fit))),
  any(grepl("converged", capture.output(print(summary(fit)))))
)

# So are its fitted values and residuals, and its predictions for a list, with gaps, or for nothing.
stopifnot(
  near(residuals(fit), residuals(peer), 1e-3),
  near(predict(fit)$length, fitted(peer), 1e-5),
  near(predict(fit, list(Age = c(NA, 3), other = 1:3))$length, predict(peer, list(age = c(NA, 3))), 1e-5)
)

# A result survives saving, and its rows are those of the data frame.
saveRDS(fit, kept <- tempfile())
each <- as.data.frame(readRDS(kept), table = "fish")
stopifnot(identical(each$row, 1:120), near(each$length, fish$length, 1e-15))
pdf(NULL)
plot(fit)

groups <- fit_growth(fish, by = "sex", fix = c(t0 = -0.5), where = "age>=2")
stopifnot(
  coef(groups)[["\u0141\u2640:t0"]] == -0.5,
  nobs(groups) == 110,
  attr(logLik(groups), "df") == 6,
  identical(rownames(confint(groups)), names(coef(groups))),
  length(vcov(groups)) == 2
)

# Each row is predicted by its own group. Without the column, every group predicts every row.
curve <- function(sex, age) {
  p <- coef(groups)[paste0(sex, c(":linf", ":k"))]
  p[[1]] * (1 - exp(-p[[2]] * (age + 0.5)))
}
own <- mapply(curve, as.character(fish$sex), fish$age)
fitted_values <- fitted(groups)
stopifnot(
  near(predict(groups, fish[c(65, 3), ])$length, own[c(65, 3)], 1e-10),
  nrow(predict(groups, 3:4)) == 4,
  near(fitted_values, own[fish$age >= 2], 1e-10),
  identical(names(fitted_values), rownames(fish)[fish$age >= 2])
)

wrong <- fish
wrong$length[7] <- Inf
stopifnot(
  grepl("row 7", refusal(fit_growth(wrong))),
  grepl("gompertz", refusal(fit_growth(fish, curve = "gompretz"))),
  grepl("`curv`", refusal(fit_growth(fish, curv = "gompertz")))
)
straight <- data.frame(age = fish$age, length = 5 * fish$age^1.5 + 100 + rnorm(120))
stopifnot(grepl("asymptote", tryCatch(fit_growth(straight), jaxgrowth_warning = conditionMessage)))

posterior <- sample_growth(fish, prior = c(linf = "normal(480, 1)"), seed = 1)
stopifnot(
  abs(coef(posterior)[["linf"]] - 480) < 2,
  near(sqrt(vcov(posterior)[1, 1]), 1, 0.1),
  grepl("maximum-likelihood", refusal(logLik(posterior)))
)

truth <- 1 + rpois(300, 6)
reads <- data.frame(read1 = round(truth * rnorm(300, 1, 0.1)), read2 = round(truth * rnorm(300, 1, 0.1)))
readers <- ageing_error(reads, bias = "none", sd = c("constant-cv", "-1"))
stopifnot(abs(coef(readers)[[1]] - 0.1) < 0.02)

fish$warmth <- rep(c(-1, 0, 1), 40)
warmed <- fit_growth(fish, formula = k ~ warmth)
at <- predict(warmed, data.frame(age = c(3, 3), warmth = c(0, 1)))$length
stopifnot(
  attr(logLik(warmed), "df") == 5,
  logLik(warmed) >= logLik(fit),
  near(at[1], predict(fit, data.frame(age = 3))$length, 0.01),
  at[1] != at[2],
  identical(dimnames(quietly(AIC(fit, warmed, peer))), list(c("fit", "warmed", "peer"), c("df", "AIC")))
)

# With exact ages, weight at length is the regression on logs.
fish$weight <- 1e-5 * fish$length^3 * exp(rnorm(120, 0, 0.1))
life <- suppressWarnings(life_history(fish[c("age", "length", "weight")], auto = FALSE,
                                      stock_synthesis = TRUE, units = c("cm", "kg")))
value_of <- function(name) scan(text = grep(name, life$stock_synthesis, value = TRUE), n = 3, quiet = TRUE)[3]
stopifnot(
  near(coef(life)[["weight_b"]], coef(lm(log(weight) ~ log(length), fish))[[2]], 1e-5),
  identical(rownames(confint(life)), names(coef(life))),
  nrow(predict(life, data.frame(age = 2:4))) == 3,
  near(value_of("Wtlen_2"), coef(life)[["weight_b"]], 1e-4),
  identical(capture.output(print(life)), life$stock_synthesis)
)

# With latent ages the likelihood is of the reads too, so it cannot be ranked against lengths alone.
reread <- data.frame(length = fish$length, read1 = fish$age, read2 = round(fish$age * rnorm(120, 1, 0.1)))
latent <- suppressWarnings(fit_growth(reread))
at_means <- suppressWarnings(fit_growth(reread, ages = "mean"))
stopifnot(
  grepl("likelihoods of different data", warned(AIC(at_means, latent))),
  grepl("likelihoods of different data", warned(BIC(latent, peer)))
)

tagged <- data.frame(l1 = runif(200, 150, 450), dt = runif(200, 0.5, 4))
tagged$l2 <- tagged$l1 + (500 - tagged$l1) * (1 - exp(-0.25 * tagged$dt)) + rnorm(200, 0, 8)
tags <- fit_tags(tagged)
fabens <- nls(l2 ~ l1 + (linf - l1) * (1 - exp(-k * dt)), tagged, list(linf = 500, k = 0.2))
stopifnot(near(coef(tags)[c("linf", "k")], coef(fabens), 1e-5), near(AIC(tags), AIC(fabens), 1e-8))

writeLines(c(
  "replicates = 5", "[simulator]", "model = \"growth\"", "like = { age = [1, 2, 4, 8, 12], length = [1, 2, 3, 4, 5] }",
  "n = 100", "truth = { linf = 500, k = 0.25, t0 = -0.5, sigma = 20 }",
  "[[methods]]", "name = \"ml\"", "model = \"growth\""
), config <- tempfile(fileext = ".toml"))
measures <- as.data.frame(run_study(config, replicates = 20), table = "summary")
stopifnot(all(measures$fits == 20), abs(measures$mean[measures$parameter == "linf"] - 500) < 5)
