# Sourced by every peer script, which reads `input` and ends with `finish(...)`.

input <- jsonlite::fromJSON("in.json")

# The variables of `input$names`, which may be elements such as f[1].
monitored <- function() unique(sub("\\[.*", "", input$names))

seconds <- function(work) {
  start <- Sys.time()
  force(work)
  as.numeric(difftime(Sys.time(), start, units = "secs"))
}

# Processor seconds, a compiler's included. A build's time is kept, so a busy moment must not stick.
cpu_seconds <- function(work) sum(system.time(work)[c(1, 2, 4, 5)], na.rm = TRUE)

# Calls `build`, which writes `product`, unless the same source was built in the same way before.
# Returns the seconds that building took, then or now.
built <- function(source, product, how, build) {
  if (is.null(input$store)) return(cpu_seconds(build()))
  compiler <- system2("R", c("CMD", "config", "CXX"), stdout = TRUE)
  compiler <- system(paste(compiler, "--version"), intern = TRUE)
  text <- readLines(source)
  own_headers <- sub('^#include "(.*)"', "\\1", grep('^#include "', text, value = TRUE))
  writeLines(c(text, unlist(lapply(own_headers, readLines)), how, R.version.string, compiler), "key")
  kept <- file.path(input$store, paste0(source, "-", tools::md5sum("key")))
  if (!dir.exists(kept)) {
    time <- cpu_seconds(build())
    dir.create(draft <- tempfile(tmpdir = input$store), recursive = TRUE)
    file.copy(product, draft)
    writeLines(format(time), file.path(draft, "seconds"))
    if (!suppressWarnings(file.rename(draft, kept))) unlink(draft, recursive = TRUE)
  }
  file.copy(file.path(kept, product), ".")
  as.numeric(readLines(file.path(kept, "seconds")))
}

# Compiles and loads a TMB model, optimised for this processor. Returns the seconds it took.
build_tmb <- function(name) {
  source <- paste0(name, ".cpp")
  framework <- if (name %in% c("latent_age", "ordinary_fit")) "CppAD" else "TMBad"
  flags <- "-O3 -march=native"
  how <- c(flags, framework, format(packageVersion("TMB")), format(packageVersion("Matrix")))
  time <- built(source, TMB::dynlib(name), how, function() {
    TMB::compile(source, flags = flags, safebounds = FALSE, framework = framework)
  })
  dyn.load(TMB::dynlib(name))
  time
}

# Compiles a Stan model, or reads it from the store. Returns the `model` and the `seconds`.
build_stan <- function(source) {
  # Not -march=native: it changes the alignment of Eigen's arrays, and the prebuilt rstan crashes.
  flags <- "CXX14FLAGS = -O3 -w"
  writeLines(flags, "Makevars")
  Sys.setenv(R_MAKEVARS_USER = normalizePath("Makevars"))
  boost <- if (dir.exists(system.file("include", "boost", package = "BH"))) NULL else "/usr/include"
  model <- NULL
  time <- built(source, "model.rds", c(flags, format(packageVersion("rstan"))), function() {
    saveRDS(model <<- rstan::stan_model(source, boost_lib = boost), "model.rds")
  })
  list(model = if (is.null(model)) readRDS("model.rds") else model, seconds = time)
}

# The peak resident memory of R itself, which leaves out the C++ compiler's.
peak_mb <- function() {
  if (!file.exists("/proc/self/status")) return(NA)
  as.numeric(gsub("[^0-9]", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

finish <- function(...) {
  jsonlite::write_json(list(..., peak_mb = peak_mb()), "out.json",
                       auto_unbox = TRUE, digits = NA, na = "null")
}
