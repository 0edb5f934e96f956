library(jaxgrowth)

refusal <- function(call) conditionMessage(tryCatch(call, jaxgrowth_error = identity))
warned <- function(call) conditionMessage(tryCatch(call, jaxgrowth_warning = identity))
quietly <- function(call) withCallingHandlers(call, warning = function(w) stop(conditionMessage(w)))
near <- function(a, b, tolerance) {
  isTRUE(all.equal(as.vector(a), as.vector(b), tolerance = tolerance, check.attributes = FALSE))
}

# What follows needs the program. Where CI is set, its absence is a failure.
need_program <- function() {
  if (!nzchar(Sys.which("jaxgrowth")) && !nzchar(Sys.getenv("CI"))) quit()
}
