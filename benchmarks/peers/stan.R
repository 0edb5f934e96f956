# One chain of any Stan model. One chain pays for one warm-up, which is Stan's best case.
source("common.R")

compiled <- build_stan(input$model)
model <- compiled$model
invisible(model@mk_cppmodule(model))  # loading it is no part of sampling

cpu <- proc.time()
run <- seconds(fit <- rstan::sampling(
  model, data = input$data, init = list(input$start), pars = monitored(), chains = 1, seed = 1,
  warmup = input$warmup, iter = input$warmup + input$draws, refresh = 0,
  control = list(metric = if (is.null(input$metric)) "diag_e" else input$metric)
))
if (fit@mode != 0) stop("Stan drew nothing")
finish(cpu = sum((proc.time() - cpu)[1:2]), compile = compiled$seconds, run = run, draws = as.matrix(fit)[, input$names],
       divergences = rstan::get_num_divergent(fit))
