# The functions that users call, and how their arguments reach a command.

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
  options <- Filter(Negate(is.null), options)
  names(options) <- gsub("[.-]", "_", names(options))
  if (is.data.frame(data)) {
    settled <- with_factors(data, options[["formula"]])
    options[["formula"]] <- settled$formula
    options[["mature_from"]] <- mature_stages(data, options)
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
      frames[[path]] <<- as_table(value, options, tags = identical(command, "tags"))
      path
    }
    name <- if (is.name(expression)) as.character(expression) else "data"
    file <- if (is.data.frame(data)) as_word(settled$data, name) else path.expand(data)
    given <- Map(function(value, name) as_option(name, as_word(value, name)), options, names(options))
    saved <- if (is.null(out)) file.path(folder, "result.jg") else out
    keep <- paste0(if (is.null(out)) "--save=" else "--out=", saved)
    request <- list(
      frames = lapply(frames, `[[`, "columns"), declared = lapply(frames, `[[`, "declared"),
      words = c(command, keep, "--", file), options = unname(given), saved = saved, ask = "overview"
    )
    marked <- has_marked_text(list(data, options))
    answer <- exchange(request, folder, marked)
    answer$text <- in_r_words(answer$text)
    answer$brief <- lapply(answer$brief, as_frame)
    answer$saved <- if (is.null(out)) readBin(saved, "raw", file.size(saved)) else normalizePath(out)
    answer$marked <- marked
    answer$data <- if (is.data.frame(data)) data
    structure(answer, class = "jaxgrowth")
  })
}

# The program knows which flags are switches and which are repeated, so it makes the flags.
as_option <- function(name, value) {
  if (inherits(value, "formula")) value <- list(value)
  list(
    name = name,
    values = I(vapply(unname(as.list(value)), as_text, "")),
    keys = I(if (is.null(names(value))) character(length(value)) else names(value)),
    switch = if (isTRUE(value) || isFALSE(value)) unname(value)
  )
}

as_text <- function(value) {
  if (inherits(value, "formula")) {
    return(formula_text(value))
  }
  if (is.numeric(value)) value <- sprintf("%.15g", value)
  paste(as_utf8(as.character(value)), collapse = ",")
}

# In the C locale `deparse` would spell out a name's bytes, so such names are put in afterwards.
formula_text <- function(formula) {
  names <- all.vars(formula)
  names <- names[!is_ascii(names)]
  stand_ins <- sprintf("..name%d..", seq_along(names))
  plain <- do.call(substitute, list(formula, stats::setNames(lapply(stand_ins, as.name), names)))
  text <- paste(deparse(plain, width.cutoff = 500), collapse = " ")
  for (i in seq_along(names)) {
    text <- gsub(stand_ins[i], sprintf("`%s`", as_utf8(names[i])), text, fixed = TRUE)
  }
  text
}
