# A data frame's columns as the program takes them, with what R knows of each.

# The `columns`, and what is `declared` of them: the levels of factors, and the units of times.
as_table <- function(frame, options, tags) {
  if (anyDuplicated(names(frame))) {
    fail(sprintf("Two columns are named '%s'.", names(frame)[anyDuplicated(names(frame))]))
  }
  columns <- flat_columns(frame)
  asked <- c(unlist(Filter(is.character, options)), unlist(lapply(options[["formula"]], all.vars)))
  nested <- intersect(setdiff(names(frame), names(columns)), asked)
  if (length(nested)) {
    fail(sprintf("Column '%s' has several values a row. Give each a column of its own.", nested[1]))
  }
  ages <- names(columns) %in% c(options[["age"]], options[["known_age"]]) |
    grepl("(^|[^a-z])(age|read)|Age", names(columns), useBytes = TRUE) | toupper(names(columns)) == "AGE"
  units <- list()
  for (i in which(vapply(columns, inherits, NA, "difftime"))) {
    name <- names(columns)[i]
    if (ages[i]) {
      columns[[i]] <- as_age(columns[[i]], name)
      units[[name]] <- age_unit(name)
    } else if (tags && is.null(options[["time_unit"]]) && !was_divided(columns[[i]], name)) {
      if (units(columns[[i]]) != "weeks") units(columns[[i]]) <- "days"
      units[[name]] <- units(columns[[i]])
    }
  }
  levels <- lapply(Filter(Negate(is.null), lapply(columns, levels_of)), I)
  list(columns = lapply(columns, as_values), declared = list(levels = levels, units = units))
}

# The columns that have one value a row. Matrices, nested frames and lists of vectors are left out.
flat_columns <- function(frame) {
  flat <- lapply(frame, function(column) {
    if (inherits(column, "POSIXlt")) {
      return(as.POSIXct(column))
    }
    if (is.data.frame(column) || prod(dim(column)[-1]) != 1) {
      return(NULL)
    }
    if (!is.list(column)) {
      return(column)
    }
    if (all(lengths(column) <= 1) && all(vapply(column, function(x) is.null(x) || is.atomic(x), NA))) {
      column <- unclass(column)
      column[lengths(column) == 0] <- NA
      do.call(c, unname(column))
    }
  })
  Filter(Negate(is.null), flat)
}

as_values <- function(column) {
  if (inherits(column, c("Date", "POSIXt"))) column <- format(column, "%Y-%m-%d")
  if (inherits(column, "difftime")) column <- as.numeric(column)
  # JSON has no infinity, which must not pass for a missing value.
  plain <- is.numeric(column) && !inherits(column, "integer64") && !any(is.infinite(column))
  I(if (plain) as.vector(column) else as.character(column))
}

# As in `lm`, whole numbers that are held as text are a factor too.
levels_of <- function(column) {
  if (is.character(column) && all(grepl("^[0-9]+$", column[!is.na(column)], useBytes = TRUE))) {
    column <- factor(column)
  }
  if (is.factor(column)) levels(column)[!is.na(levels(column))]
}

days_in <- c(years = 365.25, months = 365.25 / 12, weeks = 7, days = 1)

# Years, or the unit that a column of ages is named for.
age_unit <- function(name) {
  named <- vapply(c("year|yr", "mon", "week|wk", "day"), grepl, NA, name, ignore.case = TRUE, useBytes = TRUE)
  names(days_in)[which.max(named)]
}

as_age <- function(span, name) {
  if (was_divided(span, name)) as.numeric(span) else as.numeric(span, units = "days") / days_in[[age_unit(name)]]
}

# (recapture - release) / 365.25 is in years, though R still calls it days. Such spans are short,
# and not whole. They are left as plain numbers, with a warning.
was_divided <- function(span, name) {
  values <- as.numeric(span)
  divided <- !inherits(span, "hms") && any(values %% 1 != 0, na.rm = TRUE) &&
    all(as.numeric(span, units = "days") <= 60, na.rm = TRUE) && all(values <= 60, na.rm = TRUE)
  if (divided) {
    caution(sprintf(paste(
      "R has '%s' in %s, but it is too short for that, as when a difftime has been divided. It is",
      "taken as a plain number. To be sure of it, give it as.numeric, in years."
    ), name, units(span)))
  }
  divided
}

# A term such as relevel(sex, "M") or as.factor(year) is worked out here. The factor that it makes
# takes its column's place, and the formula then names the column.
with_factors <- function(data, formulas) {
  made <- character()
  settle <- function(term, scope) {
    if (!is.call(term)) {
      return(term)
    }
    maker <- deparse(term[[1]])[1]
    name <- intersect(all.vars(term), names(data))
    # The program knows factor(year), and uses the order of any levels that the column has.
    known <- maker == "factor" && length(term) == 2 && is.name(term[[2]])
    if (!known && maker %in% c("relevel", "as.factor", "factor", "ordered", "as.ordered") && length(name) == 1) {
      value <- eval(term, data, scope)
      if (!identical(as.character(value), as.character(data[[name]]))) {
        fail(sprintf("The formula changes the labels of '%s'. Do that in the data frame.", name))
      }
      made <<- c(made, name)
      data[[name]] <<- value
      return(as.name(name))
    }
    for (i in seq_along(term)[-1]) term[[i]] <- settle(term[[i]], scope)
    term
  }
  if (inherits(formulas, "formula")) formulas <- list(formulas)
  if (is.list(formulas)) {
    numbers <- names(Filter(is.numeric, as.list(data)))
    bare <- unlist(lapply(Filter(is.call, formulas), bare_names))
    formulas <- lapply(formulas, function(formula) settle(formula, environment(formula)))
    if (length(both <- intersect(made, intersect(numbers, bare)))) {
      fail(sprintf("The formulas take '%s' as a number and as a factor. Give each a column.", both[1]))
    }
  }
  list(data = data, formula = formulas)
}

# The names that stand as terms of their own on the right of a formula.
bare_names <- function(term) {
  if (is.name(term)) {
    return(as.character(term))
  }
  if (is.call(term) && deparse(term[[1]])[1] %in% c("~", "+", "*", ":")) {
    unlist(lapply(as.list(term)[-1], bare_names))
  }
}

# For an ordered factor of named stages, `mature_from` means that stage and all those after it.
mature_stages <- function(data, options) {
  first <- options[["mature_from"]]
  if (is.factor(first)) first <- as.character(first)
  if (!is.character(first) || length(first) != 1 || grepl("^[0-9]", first)) {
    return(first)
  }
  columns <- as.list(data)[if (is.character(options[["mature"]])) options[["mature"]] else TRUE]
  scales <- Filter(function(column) is.ordered(column) && first %in% levels(column), columns)
  if (length(scales) != 1) {
    return(first)
  }
  stages <- scales[[1]]
  as.character(sort(unique(stages[stages >= first])))
}
