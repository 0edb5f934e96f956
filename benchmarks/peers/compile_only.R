# How long a TMB model takes to compile.

source("common.R")
finish(compile_seconds = build_tmb(input$model))
