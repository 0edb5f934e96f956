# What R knows of a column reaches the program: its levels, its unit and its encoding.
source("support/common.R")

sent <- function(frame, ..., tags = FALSE) jaxgrowth:::as_table(frame, list(...), tags)
weeks <- as.difftime(c(26, 104), units = "weeks")
odd <- data.frame(age = weeks, age_days = weeks, year = c("2010", "9"), when = as.Date("2020-03-31"))
odd$scaled <- scale(1:2)
odd$listed <- list(2.5, NULL)
odd$ragged <- list(1:2, 3)
odd$late <- as.POSIXlt("2020-03-31 23:30", tz = "Pacific/Auckland")
found <- sent(odd)
stopifnot(
  near(found$columns$age, c(182, 728) / 365.25, 1e-12),
  near(found$columns$age_days, c(182, 728), 1e-12),
  near(found$columns$scaled, c(-1, 1) * sqrt(0.5), 1e-12),
  near(found$columns$listed, c(2.5, NA), 0),
  found$columns$when == "2020-03-31",
  found$columns$late == "2020-03-31",
  is.null(found$columns$ragged),
  identical(names(found$declared$levels), "year"),
  grepl("several values", refusal(sent(odd, by = "ragged")))
)

# Dividing a difftime by 365.25 makes years, which R still calls days.
divided <- data.frame(dt = as.difftime(c(200, 900), units = "days") / 365.25)
stopifnot(
  grepl("divided", warned(sent(divided, tags = TRUE))),
  !length(suppressWarnings(sent(divided, tags = TRUE))$declared$units),
  !length(quietly(sent(data.frame(dt = weeks), time_unit = "days", tags = TRUE))$declared$units)
)

# An ordered factor has levels like any other, and a formula may make a factor itself.
plain <- data.frame(size = ordered(c("small", "big"), c("small", "big")), year = c(2001, 2002))
made <- jaxgrowth:::with_factors(plain, k ~ size + relevel(as.factor(year), "2002"))
stopifnot(
  identical(lapply(sent(made$data)$declared$levels, c), list(size = c("small", "big"), year = c("2002", "2001"))),
  jaxgrowth:::as_text(made$formula[[1]]) == "k ~ size + year",
  grepl("as a number", refusal(jaxgrowth:::with_factors(plain, list(k ~ year, linf ~ as.factor(year)))))
)

scale <- c("virgin", "developing", "ripe", "running", "spent")
staged <- data.frame(stage = ordered(scale[-4], scale))
stopifnot(identical(jaxgrowth:::mature_stages(staged, list(mature_from = "ripe")), c("ripe", "spent")))

need_program()

set.seed(2)
fish <- data.frame(age = rep(1:12, 15), site = factor(rep(c(10, 2, 7), each = 60), c(7, 10, 2, 99)))
fish$length <- c(500, 550, 420)[fish$site] * (1 - exp(-0.25 * (fish$age + 0.5))) + rnorm(180, 0, 20)
fish$wide <- matrix(rnorm(360), 180)
fish$nested <- data.frame(a = 1:180, b = "x")
fish$ragged <- lapply(fish$age, seq_len)

# A factor gives contrasts in the order of its levels, whatever its labels.
peer <- nls(length ~ linf * exp(c(0, a, b)[site]) * (1 - exp(-k * (age - t0))), fish[c("age", "site", "length")],
            list(linf = 500, k = 0.2, t0 = 0, a = 0, b = 0))
fit <- fit_growth(fish, formula = linf ~ site, auto = FALSE)
slopes <- grep("site", names(coef(fit)), value = TRUE)
new <- data.frame(age = c(3, 5, NA, 4), site = factor(c(2, 7, 7, NA)), note = "further")
stopifnot(
  identical(slopes, c("log_linf_site_10", "log_linf_site_2")),
  near(coef(fit)[c("linf", "k", "t0", slopes)], coef(peer), 1e-5),
  near(predict(fit, new)$length, c(predict(peer, data.frame(age = c(3, 5), site = factor(c(2, 7), levels(fish$site)))), NA, NA), 1e-5),
  near(fitted(fit), fitted(peer), 1e-5)
)

# Names and labels survive the C locale, in which R holds them as bare bytes.
invisible(Sys.setlocale("LC_ALL", "C"))
label <- rawToChar(as.raw(c(0x46, 0xc3, 0xa9, 0x6d)))
heading <- rawToChar(as.raw(c(0x6c, 0xc3, 0xa5, 0x67)))
fish[[heading]] <- c("a", label, "c")[fish$site]
groups <- suppressWarnings(fit_growth(fish, by = heading, fix = c(t0 = -0.5)))
stopifnot(
  paste0(label, ":linf") %in% names(coef(groups)),
  any(grepl(label, capture.output(print(groups)), fixed = TRUE, useBytes = TRUE)),
  jaxgrowth:::as_text(eval(bquote(k ~ .(as.name(heading))))) == "k ~ `l\u00e5g`"
)

# A time at liberty keeps its unit, in the fit and in predictions.
tagged <- data.frame(l1 = runif(200, 150, 450), days = round(runif(200, 180, 1500)))
tagged$l2 <- tagged$l1 + (500 - tagged$l1) * -expm1(-0.25 * tagged$days / 365.25) + rnorm(200, 0, 8)
fabens <- nls(l2 - l1 ~ (linf - l1) * -expm1(-k * days / 365.25), tagged, list(linf = 500, k = 0.2))
spans <- data.frame(tagged[c("l1", "l2")], dt = as.difftime(tagged$days / 7, units = "weeks"))
tags <- fit_tags(spans, auto = FALSE, where = "dt>=20")
hours <- data.frame(l1 = 200, dt = as.difftime(24 * 700, units = "hours"))
stopifnot(
  near(coef(tags)[c("linf", "k")], coef(fabens), 1e-5),
  near(residuals(tags), residuals(fabens), 1e-3),
  near(predict(tags, hours)$growth, predict(fabens, list(l1 = 200, days = 700)), 1e-5)
)
