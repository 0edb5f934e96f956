# The functions that users call, and how their arguments become a command's flags.

fit_growth <- function(data, ...) run("fit", data, list(...), substitute(data))

sample_growth <- function(data, ...) run("sample", data, list(...), substitute(data))

life_history <- function(data, ...) run("life-history", data, list(...), substitute(data))

fit_tags <- function(data, ...) run("tags", data, list(...), substitute(data))

ageing_error <- function(data, ...) run(c("ageing", "readers"), data, list(...), substitute(data))

run_study <- function(config, ..., out = tempfile("study")) {
  if (!is.character(config) || length(config) != 1) {
    fail("`config` must be the name of a bundled study, or the path of a TOML file.")
  }
  run(c("study", "run"), config, list(...), out = path.expand(out))
}

run <- function(command, data, options, expression = NULL, out = NULL) {
  if (!is.data.frame(data) && !(is.character(data) && length(data) == 1)) {
    fail("`data` must be a data frame, or the path of a file.")
  }
  if (sum(nzchar(names(options))) < length(options)) {
    fail("Every argument after the first needs a name, as in curve = \"gompertz\".")
  }
  with_folder(function(folder) {
    frames <- list()
    # A data frame or an earlier result travels as a file, named so that messages can refer to it.
    as_word <- function(value, name) {
      if (inherits(value, "jaxgrowth")) {
        return(saved_path(value, folder, name))
      }
      if (!is.data.frame(value)) {
        return(value)
      }
      path <- tempfile("", folder)
      dir.create(path)
      path <- file.path(path, paste0(gsub("[^A-Za-z0-9_]", "_", name), ".parquet"))
      frames[[path]] <<- as_columns(value)
      path
    }
    file <- as_word(data, if (is.name(expression)) as.character(expression) else "data")
    flags <- Map(function(v, name) as_flags(name, as_word(v, name)), options, names(options))
    saved <- if (is.null(out)) file.path(folder, "result.jg") else out
    keep <- paste0(if (is.null(out)) "--save=" else "--out=", saved)
    words <- c(command, unlist(flags, use.names = FALSE), keep, "--", path.expand(file))
    request <- list(frames = frames, words = words, saved = saved, ask = "overview")
    answer <- exchange(request, folder)
    answer$text <- in_r_words(answer$text)
    answer$brief <- lapply(answer$brief, as_frame)
    answer$saved <- if (is.null(out)) readBin(saved, "raw", file.size(saved)) else normalizePath(out)
    structure(answer, class = "jaxgrowth")
  })
}

as_columns <- function(frame) {
  if (anyDuplicated(names(frame))) {
    fail(sprintf("Two columns are named '%s'.", names(frame)[anyDuplicated(names(frame))]))
  }
  lapply(frame, function(column) {
    if (inherits(column, c("Date", "POSIXt"))) column <- format(column, "%Y-%m-%d")
    # JSON has no infinity, which must not pass for a missing value.
    plain <- is.numeric(column) && !any(is.infinite(column))
    I(if (plain) as.vector(column) else as.character(column))
  })
}

as_text <- function(value) {
  if (inherits(value, "formula")) {
    return(paste(deparse(value, width.cutoff = 500), collapse = " "))
  }
  if (is.numeric(value)) value <- sprintf("%.15g", value)
  paste(value, collapse = ",")
}

# Flags that are given once for each value, and not with commas between the values.
repeatable <- c("fix", "start", "where", "prior", "formula", "missing")

as_flags <- function(name, value) {
  flag <- paste0("--", gsub("[_.]", "-", name))
  if (is.null(value) || isTRUE(value) || isFALSE(value)) {
    # A few flags are on unless turned off.
    off <- if (isFALSE(value) && name == "auto") "--no-auto"
    return(if (isTRUE(value)) flag else off)
  }
  if (!name %in% repeatable || inherits(value, "formula")) {
    return(paste0(flag, "=", as_text(value)))
  }
  keys <- if (is.null(names(value))) "" else names(value)
  paste0(flag, "=", keys, ifelse(nzchar(keys), "=", ""), vapply(value, as_text, ""))
}
