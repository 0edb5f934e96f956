source("support/common.R")
need_program()

# Two rivers used the same tag numbers, and the sexes grow differently.
set.seed(1)
fish <- data.frame(river = rep(c("N", "S"), each = 100), id = 1:100, sex = factor(c("F", "M")))
fish$l1 <- runif(200, 150, 400)
fish$dt <- runif(200, 0.5, 3)
fish$l2 <- with(fish, l1 + (c(560, 460)[sex] - l1) * -expm1(-0.25 * dt)) + rnorm(200, 0, 6)
fish$t1 <- runif(200, 2010, 2015)
captures <- rbind(
  with(fish, data.frame(river, id, sex, length = l1, date = t1)),
  with(fish, data.frame(river, id, sex, length = l2, date = t1 + dt))
)
stopifnot(grepl("The tags check failed", warned(fit_tags(captures))))

groups <- quietly(fit_tags(captures, tag = c("river", "id"), by = "sex"))
males <- nls(l2 - l1 ~ (linf - l1) * -expm1(-k * dt), fish, list(linf = 500, k = 0.2), subset = sex == "M")
rows <- data.frame(sex = c("M", "F"), length = 300, years = 2)
stopifnot(
  near(coef(groups)[c("M:linf", "M:k")], coef(males), 1e-5),
  near(predict(groups, rows)$growth[1], predict(males, list(l1 = 300, dt = 2)), 1e-5),
  near(residuals(groups)[fish$sex == "M"], residuals(males), 1e-3),
  identical(rownames(confint(groups)), names(coef(groups))),
  nobs(groups) == 200
)

# Old animals do not grow, and Schnute's curve with b = 1 is the straight line that they follow.
shells <- data.frame(l1 = runif(200, 40, 100), years = 1)
shells$l2 <- with(shells, l1 + pmax(0.25 * (84 - l1) + rnorm(200, 0, 1.5), 0))
fit <- suppressWarnings(fit_tags(shells, method = "schnute", with = "zeros", reference_lengths = c(50, 90)))
stopifnot(fit$ok, near(predict(fit, list(length = 50, years = 1))$growth, 8.5, 0.1), all(fitted(fit) >= 0))
