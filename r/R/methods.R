# The usual methods. Each shows or fetches what the program worked out.

print.jaxgrowth <- function(x, ...) {
  if (!is.null(x[["stock_synthesis"]])) {
    show_lines(x[["stock_synthesis"]])
    return(invisible(x))
  }
  show_lines(x$text)
  if (length(x$warnings)) show_lines(c("", strwrap(paste("Warning:", x$warnings), exdent = 2)))
  invisible(x)
}

summary.jaxgrowth <- function(object, ...) {
  shown <- object[c("text", "warnings", "tables", "figures")]
  structure(
    c(object$brief, list(status = object$result$status, checks = object$result$checks), shown),
    class = "summary.jaxgrowth"
  )
}

print.summary.jaxgrowth <- function(x, ...) {
  print.jaxgrowth(x)
  offer <- function(what, names) {
    cat(strwrap(paste0(what, paste(names, collapse = ", "), "."), exdent = 2), sep = "\n")
  }
  cat("\n")
  offer("Tables, for as.data.frame(x, table = ): ", x$tables)
  offer("Figures, for plot(x, figure = ): ", x$figures)
  invisible(x)
}

estimates <- function(object) {
  if (!length(object$estimates)) fail("A study has no estimates of its own. Use as.data.frame.")
  object$estimates
}

coef.jaxgrowth <- function(object, ...) {
  parts <- estimates(object)
  named <- Map(function(part, label) {
    stats::setNames(as.numeric(part$estimate), paste0(label, if (nzchar(label)) ":", part$names))
  }, parts, names(parts))
  unlist(unname(named))
}

vcov.jaxgrowth <- function(object, ...) {
  each <- lapply(estimates(object), function(part) {
    matrix(as.numeric(part$covariance), length(part$names), dimnames = rep(list(part$names), 2))
  })
  if (is.null(object$result$by)) each[[1]] else each
}

confint.jaxgrowth <- function(object, parm, level = 0.95, ...) {
  names <- names(coef(object))
  ends <- t(ask(object, "intervals", level = level, ...)$ends)
  tails <- paste(format(100 * (0.5 + c(-1, 1) * level / 2), digits = 3, trim = TRUE), "%")
  limits <- matrix(as.numeric(ends), ncol = 2, dimnames = list(names, tails))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

nobs.jaxgrowth <- function(object, ...) object$result[["n"]]

logLik.jaxgrowth <- function(object, ...) {
  if (is.null(object$df)) fail("Only a maximum-likelihood fit has a log-likelihood.")
  structure(object$result$loglik, df = object$df, nobs = nobs(object), class = "logLik")
}

AIC.jaxgrowth <- function(object, ..., k = 2) {
  check_comparable(list(object, ...))
  NextMethod()
}

BIC.jaxgrowth <- function(object, ...) {
  check_comparable(list(object, ...))
  NextMethod()
}

# A model with latent ages explains the reads as well as the lengths, so its AIC is far higher.
check_comparable <- function(models) {
  ours <- Filter(function(model) inherits(model, "jaxgrowth") && !is.null(model$df), models)
  obstacle <- if (length(ours) > 1) {
    with_folder(function(folder) {
      others <- vapply(seq_along(ours)[-1], function(i) saved_path(ours[[i]], folder, i), "")
      ask(ours[[1]], "comparable", others = I(others))$obstacle
    })
  }
  latent <- vapply(ours, function(model) isTRUE(model[["latent"]]), NA)
  if (is.null(obstacle) && any(latent) && !all(vapply(models, inherits, NA, "jaxgrowth"))) {
    obstacle <- "These are likelihoods of different data, unless the others also explain the ages."
  }
  if (!is.null(obstacle)) caution(paste("These models cannot be compared by AIC or BIC.", obstacle))
}

as.data.frame.jaxgrowth <- function(x, row.names = NULL, optional = FALSE, ..., table = NULL) {
  name <- if (is.null(table)) x$tables[1] else table
  if (name %in% names(x$brief)) x$brief[[name]] else as_frame(ask(x, "table", name = name)$table)
}

plot.jaxgrowth <- function(x, figure = NULL, ...) {
  path <- tempfile(fileext = ".png")
  on.exit(unlink(path))
  ask(x, "figure", path = path, name = figure)
  image <- png::readPNG(path)
  margins <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(margins), add = TRUE)
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(image)), c(0, nrow(image)), asp = 1, xaxs = "i", yaxs = "i")
  graphics::rasterImage(image, 0, 0, ncol(image), nrow(image))
  invisible(x)
}
