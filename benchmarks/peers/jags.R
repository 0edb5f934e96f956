# One chain of any JAGS model.
source("common.R")

start <- c(input$start, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
compile <- seconds(
  model <- rjags::jags.model(input$model, input$data, start, n.adapt = 0, quiet = TRUE)
)
cpu <- proc.time()
run <- seconds({
  rjags::adapt(model, input$warmup, end.adaptation = TRUE, progress.bar = "none")
  draws <- rjags::coda.samples(model, monitored(), input$draws, progress.bar = "none")
})
finish(cpu = sum((proc.time() - cpu)[1:2]), compile = compile, run = run, draws = as.matrix(draws)[, input$names], divergences = 0)
