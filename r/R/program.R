# Finding the jaxgrowth program, and asking it one thing.

program <- function() {
  found <- unname(Sys.which(getOption("jaxgrowth.program", "jaxgrowth")))
  if (!nzchar(found)) {
    fail(paste(
      "The jaxgrowth program was not found on the PATH. Install uv (https://docs.astral.sh/uv/).",
      "Then, in a terminal in the jaxgrowth folder, run `uv tool install .` and",
      "`uv tool update-shell`, and restart R. If the program is installed elsewhere, name it with",
      "options(jaxgrowth.program = \"/path/to/jaxgrowth\")."
    ))
  }
  found
}

condition <- function(message, kind) {
  classes <- c(paste0("jaxgrowth_", kind), kind, "condition")
  structure(list(message = message, call = NULL), class = classes)
}

fail <- function(message) stop(condition(message, "error"))

caution <- function(message) warning(condition(message, "warning"))

# The program's advice names flags, such as --read-cv 0.1. In R that is the argument read_cv.
in_r_words <- function(text) {
  flags <- gregexpr("(?<![\\w-])--[a-z][a-z0-9-]*", text, perl = TRUE)
  regmatches(text, flags) <- lapply(regmatches(text, flags), function(flag) {
    sprintf("`%s`", gsub("-", "_", substring(flag, 3), fixed = TRUE))
  })
  text
}

with_folder <- function(work) {
  dir.create(folder <- tempfile("jaxgrowth"))
  on.exit(unlink(folder, recursive = TRUE))
  work(normalizePath(folder, "/"))
}

# On Linux R puts its own and the system's libraries first, and Python may then load another
# Python's. Folders that the user added, such as CUDA's, stay.
without_r_libraries <- function(run) {
  before <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(before)) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
    folders <- strsplit(before, ":", fixed = TRUE)[[1]]
    added <- startsWith(folders, R.home()) | grepl("^/usr/(local/)?lib(64)?(/[^/]*-linux-gnu)?/?$", folders)
    Sys.setenv(LD_LIBRARY_PATH = paste(folders[!added], collapse = ":"))
  }
  run
}

exchange <- function(request, folder, marked) {
  path <- file.path(folder, c("request.json", "answer.json", "errors.txt"))
  text <- jsonlite::toJSON(
    with_text(c(list(protocol = 2L), request), as_utf8),
    auto_unbox = TRUE, digits = I(17), na = "null", null = "null"
  )
  writeBin(charToRaw(enc2utf8(as.character(text))), path[1])
  without_r_libraries(
    system2(program(), c("for-r", shQuote(path[1])), stdout = FALSE, stderr = path[3])
  )
  if (!file.exists(path[2])) {
    said <- utils::tail(readLines(path[3], warn = FALSE, encoding = "UTF-8"), 20)
    fail(paste(c("The jaxgrowth program gave no answer. It said:", said), collapse = "\n"))
  }
  answer <- as_given(jsonlite::read_json(path[2], simplifyVector = TRUE), marked)
  if (!is.null(answer$error)) fail(in_r_words(answer$error))
  answer$warnings <- in_r_words(as.character(answer$warnings))
  for (line in answer$warnings) caution(line)
  answer
}

# A fit carries its saved file, so it survives saveRDS. A study stays in its folder.
saved_path <- function(object, folder, name = "result") {
  if (is.character(object$saved)) {
    return(object$saved)
  }
  writeBin(object$saved, path <- file.path(folder, paste0(name, ".jg")))
  path
}

ask <- function(object, question, ...) {
  options <- Filter(Negate(is.null), list(...))
  with_folder(function(folder) {
    request <- list(saved = saved_path(object, folder), ask = question, with = options)
    exchange(request, folder, object[["marked"]])
  })
}

as_frame <- function(columns) {
  columns <- lapply(columns, function(values) if (length(values)) values else logical())
  data.frame(columns, check.names = FALSE, stringsAsFactors = FALSE)
}
