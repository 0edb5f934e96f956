# One chain of any Stan model. One chain pays for one warm-up, which is Stan's best case.
source("common.R")

# Not -march=native: it changes the alignment of Eigen's arrays, and the prebuilt rstan crashes.
flags <- "CXX14FLAGS = -O3 -w"
writeLines(flags, "Makevars")
Sys.setenv(R_MAKEVARS_USER = normalizePath("Makevars"))
boost <- if (dir.exists(system.file("include", "boost", package = "BH"))) NULL else "/usr/include"
compile <- built(input$model, "model.rds", c(flags, format(packageVersion("rstan"))), function() {
  saveRDS(model <<- rstan::stan_model(input$model, boost_lib = boost), "model.rds")
})
if (!exists("model")) model <- readRDS("model.rds")
invisible(model@mk_cppmodule(model))  # loading it is no part of sampling

cpu <- proc.time()
run <- seconds(fit <- rstan::sampling(
  model, data = input$data, init = list(input$start), pars = monitored(), chains = 1, seed = 1,
  warmup = input$warmup, iter = input$warmup + input$draws, refresh = 0,
  control = list(metric = if (is.null(input$metric)) "diag_e" else input$metric)
))
if (fit@mode != 0) stop("Stan drew nothing")
finish(cpu = sum((proc.time() - cpu)[1:2]), compile = compile, run = run, draws = as.matrix(fit)[, input$names],
       divergences = rstan::get_num_divergent(fit))
