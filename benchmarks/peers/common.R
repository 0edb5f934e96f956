# Sourced by every peer script, which reads `input` and ends with `finish(...)`.

input <- jsonlite::fromJSON("in.json")

# The variables of `input$names`, which may be elements such as f[1].
monitored <- function() unique(sub("\\[.*", "", input$names))

seconds <- function(work) {
  start <- Sys.time()
  force(work)
  as.numeric(difftime(Sys.time(), start, units = "secs"))
}

# Compiles and loads a TMB model, optimised for this processor. Returns the seconds it took.
build_tmb <- function(name, ...) {
  seconds({
    TMB::compile(paste0(name, ".cpp"), flags = "-O3 -march=native", safebounds = FALSE, ...)
    dyn.load(TMB::dynlib(name))
  })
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
