# Predictions, fitted values and residuals, with one for each row.

predict.jaxgrowth <- function(object, newdata = NULL, ...) {
  options <- as_points(list(...))
  if (is.list(newdata)) {
    columns <- as_points(with_points(object, flat_columns(newdata), names(options)))
    options$newdata <- lapply(columns, as_values)
  } else if (!is.null(newdata)) {
    options$newdata <- list(age = as_values(as_points(list(age = newdata))$age))
  }
  table <- as_frame(do.call(ask, c(list(object, "prediction"), options))$table)
  if (is.null(newdata) && !is.null(table[["row"]])) {
    rownames(table) <- row_names(object, table[["row"]])
    table[["row"]] <- NULL
  }
  table
}

fitted.jaxgrowth <- function(object, ...) {
  fish <- each_fish(object)
  stats::setNames(fish$fitted, row_names(object, fish$row))
}

residuals.jaxgrowth <- function(object, type = c("response", "standardised"), ...) {
  type <- match.arg(type)
  fish <- each_fish(object)
  values <- if (type == "response") fish$observed - fish$fitted else fish[["residual"]]
  if (is.null(values)) fail("A posterior has only residuals of the type \"response\".")
  stats::setNames(values, row_names(object, fish$row))
}

each_fish <- function(object) as_frame(ask(object, "fitted")$table)

row_names <- function(object, rows) if (is.null(object[["data"]])) rows else rownames(object[["data"]])[rows]

# Spans and dates as the years that the program takes.
as_points <- function(columns) {
  for (name in names(columns)) {
    value <- columns[[name]]
    if (tolower(name) %in% c("age", "years") && inherits(value, "difftime")) {
      columns[[name]] <- as_age(value, name)
    } else if (name == "t1" && inherits(value, c("Date", "POSIXt"))) {
      days <- as.Date(format(value, "%Y-%m-%d")) - as.Date("2000-01-01")
      columns[[name]] <- 2000 + as.numeric(days) / days_in[["years"]]
    }
  }
  columns
}

# Adds the ages, or for tags the lengths and years, where `columns` has them under the names and in
# the units of the fitted data. Such a column is known by its values.
with_points <- function(object, columns, given) {
  shared <- intersect(names(columns), names(object[["data"]]))
  wanted <- setdiff(object[["points"]], c(tolower(names(columns)), given))
  if (!length(shared) || !length(setdiff(wanted, "t1"))) {
    return(columns)
  }
  fish <- each_fish(object)
  for (point in wanted) {
    each <- lapply(shared, function(name) {
      as_fitted(columns[[name]], object[["data"]][[name]][fish$row], fish[[point]])
    })
    found <- unique(Filter(Negate(is.null), each))
    if (length(found) == 1) columns[[point]] <- found[[1]]
  }
  if ("years" %in% wanted && "length" %in% wanted && is.null(columns[["years"]])) {
    fail("`newdata` needs the time at liberty, in a column named years.")
  }
  columns
}

# `new` in the units of `fitted`, if `old` is `fitted` in some unit; or else NULL.
as_fitted <- function(new, old, fitted) {
  if (inherits(old, c("Date", "POSIXt"))) {
    old <- as_points(list(t1 = old))$t1
    new <- as_points(list(t1 = new))$t1
  } else if (inherits(old, "difftime")) {
    if (inherits(new, "difftime")) units(new) <- units(old)
  } else if (!is.numeric(old)) {
    return(NULL)
  }
  if (is.null(fitted)) {
    return(NULL)
  }
  both <- !is.na(fitted) & !is.na(old)
  old <- as.numeric(old)[both]
  scale <- signif(sum(fitted[both]) / sum(old), 12)
  if (is.finite(scale) && all(abs(scale * old - fitted[both]) < 1e-7)) scale * as.numeric(new)
}
